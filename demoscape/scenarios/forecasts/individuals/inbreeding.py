"""Inbreeding by gene dropping (MacCluer et al. 1986), and the depression that it causes.

Each animal has two alleles at each of 128 unlinked loci, and each founder's are its own. A young's
F is the share of its parents' pairs of alleles that are identical, which is an unbiased estimate of
their kinship. Some founders' alleles are recessive lethals, which selection can purge. The rest of
the load multiplies first-year survival by exp(-b F) (Morton, Crow and Muller 1956).

An allele is 16 bits, of which the highest marks a lethal, so one word holds four loci.
"""

import math

import numpy as np

from demoscape.ibm.state.animals import Animals, Event
from demoscape.ibm.state.input_values import set_inputs
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints
from demoscape.runtime.random import below, derive, event_key, uniform
from demoscape.scenarios.forecasts.individuals.state import GAMETE, NO_MATE, Genes

LOCI = 4 * GAMETE
LETHAL_EQUIVALENTS, RECESSIVE_SHARE = range(2)  # in `Genes.inputs`
_LABELS = 1 << 15
_LOWEST = 0x0001000100010001  # bit of each allele
_LABEL_BITS = 0x7FFF7FFF7FFF7FFF
_PAIRS = 16  # of animals, from which a count's mean kinship is estimated
_NO_GENOME = -1


@inlined
def _identical(first: int, second: int) -> int:
    """The lowest bit is set of each allele that is the same in both words."""
    differ = np.uint64(first ^ second)
    carried = (differ & np.uint64(_LABEL_BITS)) + np.uint64(_LABEL_BITS)
    return np.int64(~(carried | differ) >> np.uint64(15)) & _LOWEST  # type: ignore[return-value]


@kernel
def kinship(first: Ints, second: Ints) -> float:
    same = 0
    for n in range(GAMETE):
        a, b, c, d = first[n], first[GAMETE + n], second[n], second[GAMETE + n]
        same += _identical(a, c) + _identical(a, d) + _identical(b, c) + _identical(b, d)
    same += same >> 32
    return ((same + (same >> 16)) & 0xFFFF) / (4 * LOCI)


@kernel
def _new_gamete(genes: Genes, gamete: Ints, key: int) -> None:
    """Of a founder. Once the labels run out they are random, and seldom meet."""
    for n in range(GAMETE):
        fresh = genes.labels < _LABELS
        gamete[n] = genes.labels * _LOWEST if fresh else derive(key, -1 - n) & _LABEL_BITS
    genes.labels += 1
    value = genes.inputs.value
    chance = value[LETHAL_EQUIVALENTS] * value[RECESSIVE_SHARE] / (2 * LOCI)
    locus, draws = -1.0, 0
    while chance > 0:  # the gaps between lethals are geometric
        locus += 1 + math.log(uniform(derive(key, draws))) // math.log1p(-chance)
        if locus >= LOCI:
            break
        gamete[int(locus) // 4] |= _LABELS << (16 * (int(locus) % 4))
        draws += 1


@kernel
def _pass_on(genome: Ints, gamete: Ints, key: int) -> None:
    for half in range(GAMETE // 16):
        bits = derive(key, half)
        for shift in range(16):
            n, picked = 16 * half + shift, np.uint64((bits >> shift) & _LOWEST)
            mask = np.int64(picked * np.uint64(0xFFFF))
            gamete[n] = (genome[n] & mask) | (genome[GAMETE + n] & ~mask)


@kernel
def _conceive(genes: Genes, slot: int, mother: int, father: int, key: int) -> bool:
    """From the parents' slots; an unknown parent is a founder. False if two lethals meet."""
    genome, lethal = genes.genomes[slot], 0
    for n in range(2):
        parent, gamete = father if n else mother, genome[n * GAMETE : (n + 1) * GAMETE]
        if parent == _NO_GENOME:
            _new_gamete(genes, gamete, derive(key, n))
        else:
            _pass_on(genes.genomes[parent], gamete, derive(key, n))
    for n in range(GAMETE):
        lethal |= _identical(genome[n], genome[GAMETE + n]) & (genome[n] >> 15)
    return lethal == 0


@inlined
def _kinship_of(genes: Genes, first: int, second: int) -> float:
    if first == _NO_GENOME or second == _NO_GENOME:
        return 0.0
    return kinship(genes.genomes[first], genes.genomes[second])


@kernel
def _clear_lethal_pairs(genes: Genes, slot: int) -> None:
    """An animal of a pedigree is known to have lived, so no two of its lethals had met."""
    genome = genes.genomes[slot]
    for n in range(GAMETE):
        met = _identical(genome[n], genome[GAMETE + n]) & (genome[n] >> 15)
        for shift in range(0, 64 * (met != 0), 16):
            if (met >> shift) & 1:
                allele = (genome[n] >> shift) & 0xFFFF
                for other in range(slot + 1):
                    for at in (n, GAMETE + n):
                        if (genes.genomes[other, at] >> shift) & 0xFFFF == allele:
                            genes.genomes[other, at] &= ~(_LABELS << shift)


@kernel
def begin_genes(genes: Genes, animals: Animals, coefficients: Floats, key: int) -> None:
    """Drop genes down any pedigree. `genes.slot` holds each animal's place in it, or -1."""
    set_inputs(genes.inputs, coefficients)
    genes.labels, members = 0, len(genes.pedigree)
    for slot in range(members):
        mother, father = genes.pedigree[slot, 0], genes.pedigree[slot, 1]
        genes.inbreeding[slot] = _kinship_of(genes, mother, father)
        if not _conceive(genes, slot, mother, father, event_key(key, Event.INHERITANCE, -1, slot)):
            _clear_lethal_pairs(genes, slot)
    for i in range(animals.count):
        if members == 0 or genes.slot[i] == _NO_GENOME:
            slot = genes.slot[i] = members + i
            own = event_key(key, Event.INHERITANCE, 0, animals.identity[i])
            _conceive(genes, slot, _NO_GENOME, _NO_GENOME, own)
            genes.inbreeding[slot] = 0.0
    genes.known = animals.count


@kernel
def inherit(genes: Genes, mates: Ints, animals: Animals, period: int, key: int) -> None:
    """Give genomes to the rows that have been added, and take out the recruits that F kills.

    Recruits follow each other in the order of their parents' rows. The others are founders.
    """
    if genes.known == animals.count:
        return
    genes.stamp += 1
    for i in range(genes.known):
        genes.in_use[genes.slot[i]] = genes.stamp  # the last is spare, for those that have none
    value, free, parent, kin = genes.inputs.value, 0, -1, 0.0
    load = value[LETHAL_EQUIVALENTS] / 2 * (1 - value[RECESSIVE_SHARE])
    for i in range(genes.known, animals.count):
        own, mother, father = event_key(key, Event.INHERITANCE, 0, animals.identity[i]), -1, -1
        is_sibling = parent >= 0 and animals.identity[parent] == animals.parent[i]
        if animals.parent[i]:
            while parent < 0 or animals.identity[parent] != animals.parent[i]:
                parent += 1
            mother = genes.slot[parent]
            father = genes.slot[mates[parent]] if mates[parent] != NO_MATE else _NO_GENOME
        kin = kin if is_sibling else _kinship_of(genes, mother, father)
        while genes.in_use[free] == genes.stamp:
            free += 1
        lives = kin == 0 or uniform(derive(own, 2)) < math.exp(-load * kin)
        if lives and _conceive(genes, free, mother, father, own):
            genes.slot[i], genes.inbreeding[free], genes.in_use[free] = free, kin, genes.stamp
        else:
            genes.slot[i], animals.exit[i] = _NO_GENOME, period
    genes.known = animals.count


@kernel
def follow_rows(genes: Genes, animals: Animals) -> None:
    """After `drop_the_dead`."""
    for n in range(animals.count):
        genes.slot[n] = genes.slot[animals.rows[n]]
    genes.known = animals.count


@kernel
def diversity(genes: Genes, animals: Animals, species: int, key: int) -> tuple[float, float]:
    """Expected heterozygosity, which is one less the mean kinship; and the mean of F."""
    slots, alive, total, between = animals.rows, 0, 0.0, 0.0
    for i in range(animals.count):
        if animals.species[i] == species:
            slots[alive] = genes.slot[i]
            alive, total = alive + 1, total + genes.inbreeding[genes.slot[i]]
    if alive == 0:
        return math.nan, math.nan
    for n in range(_PAIRS * (alive > 1)):
        first = below(derive(key, 2 * n), alive)
        second = (first + 1 + below(derive(key, 2 * n + 1), alive - 1)) % alive
        between += _kinship_of(genes, slots[first], slots[second]) / _PAIRS
    with_itself = (1 + total / alive) / 2
    return 1 - (with_itself + (alive - 1) * between) / alive, total / alive
