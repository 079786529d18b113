"""Reads the sentences of a forecast's report, and holds each claim against the tables."""

import html
import re

import numpy as np

NUMBER = r"[+\N{MINUS SIGN}]?\d[\d,]*(?:\.\d+)?"
RISK = rf"(?:below 1 in {NUMBER}|near certain \(all {NUMBER} trajectories\)|{NUMBER}%)"
STATE = (
    rf"about (?P<q500>{NUMBER})(?: in (?P<period>\S+))? "
    rf"\((?P<q025>{NUMBER}) to (?P<q975>{NUMBER})\)\. "
    rf"The risk of (?:extinction|having none then) is (?P<extinction>{RISK})"
    rf"(?:, and of having none at some time (?P<ever_extinct>{RISK}))?"
    rf"(?:, and that of ever falling below (?P<threshold>{NUMBER}) "
    rf"is (?P<below_threshold>{RISK}))?\."
)
AIM = (
    rf"the risk of (?:losing all|fewer than (?P<below>{NUMBER})) (?P<who>\w+) at any time up to "
    rf"(?P<period>\S+) below (?P<limit>{NUMBER})%"
)
QUESTION = r"In scenario (?P<scenario>\w+), "
NEXT = rf"The risk is then (?P<risk>{RISK}); at (?P<next>{NUMBER}%?) it is (?P<next_risk>{RISK})\."
SMALLER = rf"(?: A smaller harvest is not always safer: with none, the risk is (?P<none>{RISK})\.)?"
MARGIN = (
    r"(?P<margin> The first is within the simulation's error of the limit, so leave a margin\.)?"
)
WORDS = r"(?P<words>.+?)"
# Each is checked by the method of that name.
FORMS = {
    "extreme_amount": rf"{QUESTION}the (?:largest|smallest) \w+ that keeps {AIM} is {WORDS}\. "
    + NEXT
    + MARGIN
    + SMALLER,
    "only_none": rf"{QUESTION}only taking none keeps {AIM}\. {NEXT}",
    "every_amount": rf"{QUESTION}(?:every|even the largest) harvest keeps {AIM}\. With {WORDS}, "
    rf"it is (?P<risk>{RISK})\.{SMALLER}",
    "none_needed": rf"{QUESTION}no \w+ is needed to keep {AIM}\. Without one, "
    rf"it is (?P<risk>{RISK})\.",
    "no_amount": rf"{QUESTION}no \w+ that was tried, from none to (?P<most>{NUMBER}%?), keeps "
    rf"{AIM}\. The risk is lowest with {WORDS}, and is then (?P<risk>{RISK})\.",
    "focus": r"The species (?P<why>most at risk|that fares worst) is (?P<who>\w+)\.",
    "start": rf"There are about (?P<q500>{NUMBER}) (?P<who>\w+) in (?P<period>\S+)\.",
    "baseline": rf"With no action, expect {STATE}",
    "ranking": rf"Scenario (?P<scenario>\w+) leaves the (?P<end>most|fewest): {STATE}"
    r"(?: It is level with (?P<level>[^.]+)\.)?",
    "beaten": r"Scenario none is beaten by (?P<winners>.+?) of the trajectories\.",
    "shift": r"The range (?:moves most clearly|(?P<unclear>does not clearly move, even)) in "
    r"(?P<scenario>\w+): the mean \w+ of the (?P<who>\w+) "
    rf"changes by (?P<shift>{NUMBER})"
    rf"(?: \((?P<shift_q025>{NUMBER}) to (?P<shift_q975>{NUMBER})\))?\.",
}


def in_repr(forecast):
    paragraphs = repr(forecast).split("\n\n")
    return " ".join(paragraphs[0].split())


def in_page(page):
    (section,) = re.findall(r'(?s)<section class="box answer">.*?</h2>(.*?)</section>', page)
    return " ".join(html.unescape(re.sub("<.*?>", " ", section)).split())


def value_of(text):
    number = float(text.replace("\N{MINUS SIGN}", "-").replace(",", "").rstrip("%"))
    return number / 100 if text.endswith("%") else number


def assert_rounded(text, value):
    """To the digits that it shows."""
    digits = len(text.rstrip("%").partition(".")[2]) + 2 * text.endswith("%")
    assert abs(value_of(text) - value) <= 0.5 * 10**-digits + 1e-9, (text, value)


class Claims:
    """Of a forecast whose baseline is `none`, with no action."""

    def __init__(self, tables, trajectories):
        self.tables, self.trajectories = tables, trajectories
        self.everyone = tables["outcomes"].to_dict("records")
        self.species = None  # until a sentence names it

    @property
    def outcomes(self):
        rows = [row for row in self.everyone if row.get("species") == self.species]
        return {row["scenario"]: row for row in rows}

    def check(self, text):
        """Returns the forms that it met. A sentence of no known form is a failure."""
        met = []
        while text:
            matches = {form: re.match(pattern, text) for form, pattern in FORMS.items()}
            found = [(form, match) for form, match in matches.items() if match]
            assert found, text
            form, match = found[0]
            getattr(self, form)(match.groupdict())
            met.append(match["end"] if form == "ranking" else form)
            text = text[match.end() :].lstrip()
        self.nothing_is_left_unsaid(met)
        return met

    def nothing_is_left_unsaid(self, met):
        medians = [round(row["q500"]) for row in self.outcomes.values()]
        baseline = round(self.outcomes["none"]["q500"])
        assert met.count("start") == met.count("baseline") == 1
        assert met.count("most") == (max(medians) > baseline)
        assert met.count("fewest") == (min(medians) < baseline)
        assert met.count("beaten") == any(row["better"] > 0.5 for row in self.outcomes.values())
        assert met.count("focus") == ("species" in self.tables["outcomes"])
        questions = [form for form in met if FORMS.get(form, "").startswith(QUESTION)]
        assert len(questions) == len(self.tables.get("limits", []))

    def risk(self, text, value):
        if text.endswith("%"):
            assert_rounded(text, value)
            assert 0 < value < 1
            assert 0 < value_of(text) < 1, "a risk that was not certain reads as if it were"
        else:
            assert value == text.startswith("near certain")
            assert value_of(re.findall(NUMBER, text)[-1]) == self.trajectories

    def state(self, said, row):
        for column in ("q500", "q025", "q975"):
            assert_rounded(said[column], row[column])
        self.risk(said["extinction"], row["extinction"])
        # If it gives only one risk of extinction, the two must be the same.
        self.risk(said["ever_extinct"] or said["extinction"], row["ever_extinct"])
        assert (said["threshold"] is None) == np.isnan(row["threshold"])
        if said["threshold"]:
            assert value_of(said["threshold"]) == row["threshold"]
            self.risk(said["below_threshold"], row["below_threshold"])

    def focus(self, said):
        risks = {}
        for row in self.everyone:
            own = row["ever_extinct" if np.isnan(row["threshold"]) else "below_threshold"]
            risks[row["species"]] = max(risks.get(row["species"], 0), own)
        self.species = said["who"]
        assert risks[self.species] == max(risks.values())
        assert (said["why"] == "most at risk") == (risks[self.species] > 0)

    def start(self, said):
        rows = self.tables["periods"].to_dict("records")
        first = next(row for row in rows if row.get("species") == self.species)
        assert (said["who"], said["period"]) == (self.species or "animals", first["period"])
        assert_rounded(said["q500"], first["q500"])

    def baseline(self, said):
        assert said["period"] == self.outcomes["none"]["period"]
        self.state(said, self.outcomes["none"])

    def ranking(self, said):
        medians = {name: round(row["q500"]) for name, row in self.outcomes.items()}
        extreme = (max if said["end"] == "most" else min)(medians.values())
        named = [said["scenario"], *filter(None, re.split(", | and ", said["level"] or ""))]
        assert sorted(named) == sorted(name for name in medians if medians[name] == extreme)
        self.state(said, self.outcomes[said["scenario"]])

    def beaten(self, said):
        shares = dict(re.findall(r"(\w+) in (all|[\d.]+%)", said["winners"]))
        better = {name: row["better"] for name, row in self.outcomes.items()}
        assert shares.keys() == {name for name in better if better[name] > 0.5}
        for name, share in shares.items():
            assert (share == "all") == (better[name] == 1)
            if share != "all":
                self.risk(share, better[name])

    def shift(self, said):
        assert said["who"] == (self.species or "animals")
        row = self.outcomes[said["scenario"]]
        assert bool(said["unclear"]) == (row["shift_q025"] <= 0 <= row["shift_q975"])
        for column in ("shift", "shift_q025", "shift_q975"):
            assert_rounded(said[column] or said["shift"], round(row[column], 3))

    def question(self, said):
        """The row of `limits`, and the risk at each amount that all the trajectories tried."""
        name, limits, searches = said["scenario"], self.tables["limits"], self.tables["searches"]
        (row,) = limits[limits["scenario"] == name].to_dict("records")
        full = (searches["scenario"] == name) & (searches["trajectories"] == self.trajectories)
        tried = searches[full].set_index("amount")["risk"]
        assert said["who"] == row.get("species", "animals")
        assert said["period"] == self.everyone[0]["period"]
        assert value_of(said["below"] or "1") == row["below"]
        assert_rounded(said["limit"] + "%", row["limit"])
        assert tried[row["amount"]] == row["risk"]
        assert row["met"] == (row["risk"] < row["limit"])
        self.limited_risk(said["risk"], row["risk"], row)
        if said.get("words") not in (None, "none"):
            amount = re.match(rf"all|(?:about )?({NUMBER}%?)", said["words"])
            assert_rounded(amount[1] or "1", row["amount"])
        if said.get("next"):
            assert_rounded(said["next"], row["next_amount"])
            assert tried[row["next_amount"]] == row["next_risk"] >= row["limit"]
            self.limited_risk(said["next_risk"], row["next_risk"], row)
        if said.get("none"):
            assert tried[0] >= row["limit"]
            self.limited_risk(said["none"], tried[0], row)
        # The scenario is reported at the amount that was found.
        whose = name, row.get("species")
        (end,) = [one for one in self.everyone if (one["scenario"], one.get("species")) == whose]
        assert row["below"] in (1, end["threshold"])
        assert row["risk"] == end["ever_extinct" if row["below"] == 1 else "below_threshold"]
        return row, tried

    def limited_risk(self, text, value, row):
        self.risk(text, value)
        if text.endswith("%"):
            reads_as_safe = value_of(text) < row["limit"] - 1e-12
            assert reads_as_safe == (value < row["limit"]), (text, value, row["limit"])

    def extreme_amount(self, said):
        row, tried = self.question(said)
        passing = tried.index[tried < row["limit"]]
        assert row["amount"] == (passing.max() if row["action"] == "harvest" else passing.min())
        assert (row["next_amount"] > row["amount"]) == (row["action"] == "harvest")
        assert bool(said["margin"]) == (row["limit"] - row["risk"] < 2 * row["risk_se"])

    def only_none(self, said):
        row, tried = self.question(said)
        assert tried.index[tried < row["limit"]].tolist() == [0]

    def every_amount(self, said):
        row, tried = self.question(said)
        assert row["met"]
        assert row["amount"] == tried.index.max()
        assert said["none"] or (tried < row["limit"]).all()

    def none_needed(self, said):
        row, _ = self.question(said)
        assert (row["met"], row["amount"]) == (1, 0)

    def no_amount(self, said):
        row, tried = self.question(said)
        assert row["limit"] <= row["risk"] == tried.min()
        assert (said["words"] == "none") == (row["amount"] == 0)
        searches = self.tables["searches"]
        assert_rounded(
            said["most"], searches["amount"][searches["scenario"] == row["scenario"]].max()
        )
