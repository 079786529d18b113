<template>
  <span hidden></span>
</template>

<script>
module.exports = {
  mounted() {
    if (this.query) return this.write();
    // An address that names no lesson starts them all afresh.
    if (!new URLSearchParams(location.search).has('lesson')) this.store({});
    this.opened({ query: location.search.slice(1), kept: this.kept() });
  },
  watch: { query() { this.write(); } },
  methods: {
    // A browser may forbid storage. The address still holds the lesson that is shown.
    kept() {
      try { return JSON.parse(sessionStorage.getItem('lessons')) || {}; } catch { return {}; }
    },
    write() {
      history.replaceState(history.state, '', `?${this.query}`);
      this.store({ ...this.kept(), [this.lesson]: this.query });
    },
    store(all) {
      try { sessionStorage.setItem('lessons', JSON.stringify(all)); } catch {}
    },
  },
};
</script>
