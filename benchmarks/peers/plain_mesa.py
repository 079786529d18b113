"""The model of `studies.crowded`, as one would write it in Mesa alone, with a grid index."""

import math
from collections import defaultdict

import mesa


class Vole(mesa.Agent):
    def __init__(self, model, x, y):
        super().__init__(model)
        self.x, self.y, self.density = x, y, 0.0

    def look(self):
        model, x, y, others = self.model, self.x, self.y, -1
        radius = model.radius
        column, row, limit = int(x / radius), int(y / radius), radius * radius
        for across in (column - 1, column, column + 1):
            for up in (row - 1, row, row + 1):
                for other in model.squares.get((across, up), ()):
                    others += (other.x - x) ** 2 + (other.y - y) ** 2 <= limit
        self.density = others / model.disc

    def live(self):
        model, random = self.model, self.random
        left = random.random()
        left -= (mass := math.exp(-model.recruitment))
        born = 0
        while left > 0:
            born += 1
            left -= (mass := mass * model.recruitment / born)
            Vole(model, *model.landing(self.x, self.y))
        if random.random() < 1 / (1 + math.exp(-model.log_odds - model.slope * self.density)):
            self.x, self.y = model.landing(self.x, self.y)
        else:
            self.remove()


class Meadow(mesa.Model):
    """It ignores that a disc at the edge holds less habitat, which saves it some work."""

    def __init__(self, study, seed):
        super().__init__(rng=seed)
        values, self.side = study["values"], study["landscape"]["extent"][2]
        self.radius = study["population"]["local_density"]["radius"]
        self.disc = math.pi * self.radius**2 / 1e6
        self.log_odds = math.log(values["survival"] / (1 - values["survival"]))
        self.slope, self.recruitment = values["survival[local_density]"], values["recruitment"]
        self.scale = values["movement.scale"]
        for _ in range(self.rng.poisson(values["density"] * self.side**2 / 1e6)):
            Vole(self, self.random.uniform(0, self.side), self.random.uniform(0, self.side))

    def landing(self, x, y):
        while True:
            east, north = self.random.gauss(x, self.scale), self.random.gauss(y, self.scale)
            if 0 <= east < self.side and 0 <= north < self.side:
                return east, north

    def step(self):
        self.squares = defaultdict(list)
        for vole in self.agents:
            self.squares[int(vole.x / self.radius), int(vole.y / self.radius)].append(vole)
        self.agents.do("look")
        self.agents.do("live")
