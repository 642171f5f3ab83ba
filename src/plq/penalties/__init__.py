"""Piecewise linear-quadratic penalties in dual form, and their calculus."""

from plq.penalties.atoms import BlockAtom, Interval
from plq.penalties.catalogue import (
    elastic_net,
    hinge,
    huber,
    l1,
    l2,
    norm,
    quantile,
    quantile_huber,
    soft_hinge,
    soft_insensitive,
    vapnik,
    vector_huber,
)
from plq.penalties.entropic import Entropic, Logistic, logistic, logistic_atom
from plq.penalties.geometric import gauge, generalized_hinge, generalized_huber, order_interval
from plq.penalties.names import as_loss, as_penalty, penalty_name, stack
from plq.penalties.penalty import Penalty, decompose
from plq.penalties.student import StudentT, student_t, student_weight
from plq.penalties.values import arguments_of

__all__ = [
    "BlockAtom",
    "Entropic",
    "Interval",
    "Logistic",
    "Penalty",
    "StudentT",
    "arguments_of",
    "as_loss",
    "as_penalty",
    "decompose",
    "elastic_net",
    "gauge",
    "generalized_hinge",
    "generalized_huber",
    "hinge",
    "huber",
    "l1",
    "l2",
    "logistic",
    "logistic_atom",
    "norm",
    "order_interval",
    "penalty_name",
    "quantile",
    "quantile_huber",
    "soft_hinge",
    "soft_insensitive",
    "stack",
    "student_t",
    "student_weight",
    "vapnik",
    "vector_huber",
]
