// Replaces the script of MkDocs's search, whose worker a browser refuses to start from a file.
// The index is still lunr's. It is built in the page, from scripts, which a file may load.
(async function () {
  const results = document.getElementById("mkdocs-search-results");
  if (!results) return;
  const field = document.getElementById("mkdocs-search-query");
  field.value = new URLSearchParams(location.search).get("q") ?? "";

  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const load = (src) =>
    new Promise((onload, onerror) => document.head.append(element("script", { src, onload, onerror })));
  try {
    await Promise.all([load("search/lunr.js"), load("search/sections.js")]);
  } catch {
    results.textContent = "The folder search is incomplete. Build the manual again.";
    return;
  }

  lunr.tokenizer.separator = /[^\p{L}\p{N}_]/u; // so that snares.sigma is found by sigma
  const index = lunr(function () {
    this.field("title", { boost: 10 });
    this.field("text");
    manualSections.forEach((section, id) => this.add({ ...section, id }));
  });

  function article({ ref }) {
    const { location, title, text } = manualSections[ref];
    const heading = element("h3"), found = element("article");
    heading.append(element("a", { href: location, textContent: title }));
    found.append(heading, element("p", { textContent: text.replace(/^(.{200}\S*) .*/s, "$1 …") }));
    return found;
  }

  function show() {
    // Not index.search, which takes the ~ and : of a formula for its own syntax.
    const words = lunr.tokenizer(field.value).map(String);
    const found = words.length ? index.query((query) => query.term(words)) : [];
    results.replaceChildren(...found.slice(0, 30).map(article));
    if (words.length && !found.length) results.textContent = results.dataset.noResultsText;
  }
  field.addEventListener("input", show);
  show();
})();
