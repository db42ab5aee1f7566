"""Learned models: a portable format, and inference that gives the same bits as the C exported from it."""

from bms_core.inference.branches import Branches
from bms_core.inference.calibration import Bins, Interpolation, Normalise
from bms_core.inference.columns import Impute, Products, Select
from bms_core.inference.distances import GaussianClasses, Neighbours
from bms_core.inference.files import load_model, save_model
from bms_core.inference.forest import Forest, Trees, TreeSum
from bms_core.inference.graph import Graph, Recurrent, Stream
from bms_core.inference.layer import Layer, ModelError
from bms_core.inference.model import Backend, Model, Precision
from bms_core.inference.network import Clip, Conv1D, Dense, Pool1D, Scale
from bms_core.inference.svm import Coupling, SupportVectors, Votes

__all__ = [
    "Backend",
    "Bins",
    "Branches",
    "Clip",
    "Conv1D",
    "Coupling",
    "Dense",
    "Forest",
    "GaussianClasses",
    "Graph",
    "Impute",
    "Interpolation",
    "Layer",
    "Model",
    "ModelError",
    "Neighbours",
    "Normalise",
    "Pool1D",
    "Precision",
    "Products",
    "Recurrent",
    "Scale",
    "Select",
    "Stream",
    "SupportVectors",
    "TreeSum",
    "Trees",
    "Votes",
    "load_model",
    "save_model",
]
