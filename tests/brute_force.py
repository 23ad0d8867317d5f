"""SE-Diff Eq. 22 over every pair, in exact fractions."""

from fractions import Fraction


def neighbours(profiles, patients, query, k, weights, pool):
    def score(other):
        pairs = ((profiles[query][view], profiles[other][view], weight) for view, weight in weights.items())
        return sum(Fraction(weight) * len(a & b) / len(a | b) for a, b, weight in pairs if a | b)

    others = [other for other in profiles if patients[other] != patients[query] and patients[other] in pool]
    ranked = sorted((-score(other), other) for other in others)[:k]
    return [(other, patients[other], round(float(-negated), 9)) for negated, other in ranked]


def plain(found):
    return [(neighbour.hadm_id, neighbour.subject_id, round(neighbour.score, 9)) for neighbour in found]
