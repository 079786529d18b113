"""Scenarios drawn at random."""

from tests.scenarios.forecasts.random_models import LAST, species_of


class Actions:
    """Draws the actions that a study can take."""

    def __init__(self, dice, study):
        self.dice, self.study, self.species = dice, study, species_of(study)
        self.end = LAST + study["forecast"]["horizon"] - 1
        self.individuals = "population" in study
        self.sexes = self.individuals and study["population"]["sex"]
        self.oldest = study.get("population", {}).get("age", {"oldest": 1})["oldest"]
        names = {name.removeprefix("wren.") for name in study["values"]}
        names |= {"mortality", "recruitment"} if "survival" in names else set()
        self.rates = sorted(names & {"survival", "mortality", "recruitment", "growth", "capacity"})
        self.immigration = "immigration" in names
        relevant_parameters = [name for name in study["values"] if "initial" not in name]
        if study.get("abundance", {}).get("dynamics") == "no-trend":
            relevant_parameters = study["values"]
        self.layers_used = [
            x for x in ("heat", "rain") if any(f"[{x}]" in n for n in relevant_parameters)
        ]

    def _when(self, every=True):
        start = self.dice.randint(LAST, self.end)
        keys = self.dice.some(0.4, start=start)
        keys |= self.dice.some(0.3, stop=self.dice.randint(max(start, LAST + 1), self.end + 1))
        return keys | self.dice.some(0.2 * every, every=2)

    def _zone(self):
        zones = ["west", "middle", "east", "edge"]
        return self.dice.choice([*zones, self.dice.sample(zones, 2)])

    def which(self, chance=1):
        return self.dice.some(
            chance * (len(self.species) > 1), species=self.dice.choice(self.species)
        )

    def _whom(self):
        keys = self.dice.some(0.35 * self.sexes, sex=self.dice.choice("FM"))
        if self.oldest > 1 and self.dice.maybe(0.4):
            age = self.dice.randint(2, self.oldest)
            keys |= self.dice.choice([{"min_age": age}, {"max_age": age - 1}])
        return keys

    def _amount(self, ways=3):
        dice = self.dice
        amounts = [{"number": dice.randint(1, 6)}, {"mean": dice.between(1, 6)}]
        amounts.append({"rate": dice.choice([0.2, 0.4, 0.7, 1.0])})
        return dice.choice(amounts[:ways])

    def _multipliers(self):
        dice = self.dice
        if self.immigration and dice.maybe(0.3):
            if self.individuals:
                return {"immigration": dice.choice([0.0, 2.5])}
            return {"immigration": dice.choice([0.0, 2.5])} | dice.some(0.4, zone=self._zone())
        rates = dice.sample(self.rates, min(len(self.rates), dice.randint(1, 2)))
        sizes = {"mortality": [0.0, 0.4, 2.0], "capacity": [0.4, 1.8]}
        keys = {rate: dice.choice(sizes.get(rate, [0.0, 0.4, 0.7, 1.2])) for rate in rates}
        return keys | dice.some(0.4, zone=self._zone()) | self._whom() | self.which(0.5)

    def harvest(self):
        dice = self.dice
        keys = self._amount() | dice.some(0.45, zone=self._zone()) | self._whom() | self._when()
        keys |= dice.some(0.25, none_below=dice.randint(6, 18), leave=dice.randint(2, 9))
        keys |= dice.some(0.25, leave_total=dice.randint(5, 15), at_most=dice.randint(1, 4))
        return keys | self.which(1 if self.individuals else 0.5)

    def release(self):
        dice = self.dice
        keys = self._amount(2) | self._when() | self.which()
        keys |= dice.some(0.4, zone=self._zone(), survival=0.5, only_below=dice.randint(6, 20))
        keys |= dice.some(0.4 * self.sexes, sex=dice.choice("FM"))
        return keys | dice.some(0.4 * (self.oldest > 1), age=dice.randint(1, self.oldest))

    def translocation(self):
        keys = self._amount() | {"to": self.dice.choice(["west", "middle", "east", "edge"])}
        keys |= self.dice.some(0.5, survival=0.6, **{"from": self._zone()})
        return keys | self._whom() | self._when() | self.which()

    def habitat(self):
        change = self.dice.choice(["lose", "lose", "protect", "restore"])
        return {change: self._zone()} | self._when()

    def scale(self):
        return self._multipliers() | self._when()

    def catastrophe(self):
        return self._multipliers() | {"chance": self.dice.between(0.2, 0.6)} | self._when()

    def variation(self):
        rates = [rate for rate in self.rates if rate not in ("mortality", "capacity")]
        rates = self.dice.sample(rates, self.dice.randint(1, len(rates)))
        slower = self.study.get("abundance", {}).get("generations", 1)
        sizes = {"survival": 1.2, "recruitment": 0.6 / slower**0.5, "growth": 0.45 / slower}
        keys = {rate: sizes[rate] for rate in rates} | self.dice.some(0.25, zone=self._zone())
        return keys | self._whom() | self._when() | self.which(0.5)

    def layer(self):
        way = self.dice.choice(["trend", "add", "value"])
        keys = {way: self.dice.effect(0.5 if way == "trend" else 1.2)}
        return keys | self.dice.some(0.4, zone=self._zone()) | self._when(every=way != "trend")

    def scenario(self, most_kinds):
        dice = self.dice
        kinds = ["habitat", "habitat", "scale", "catastrophe", "variation"]
        if self.study.get("abundance", {}).get("dynamics") != "expected":
            kinds += ["harvest", "harvest", "harvest", "release", "release", "translocation"]
        kinds += ["layers"] * 2 * bool(self.layers_used)
        scenario = {}
        for kind in dict.fromkeys(dice.sample(kinds, dice.randint(2, most_kinds))):
            draw = self.layer if kind == "layers" else getattr(self, kind)
            several = [draw() for _ in range(dice.randint(2, 3))]
            drawn = several if dice.maybe(0.6 if kind == "habitat" else 0.35) else draw()
            scenario[kind] = {dice.choice(self.layers_used): drawn} if kind == "layers" else drawn
        if self.individuals and "habitat" not in scenario and dice.maybe(0.2):
            scenario["habitat"] = {"restore": "beyond"} | self._when()
            given = {name: [{"value": 0.7, "zone": "beyond"}] for name in self.layers_used}
            for name, more in scenario.get("layers", {}).items():
                given[name] += more if isinstance(more, list) else [more]
            scenario |= {"layers": given} if given else {}
        return scenario
