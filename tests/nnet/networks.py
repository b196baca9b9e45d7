"""Small random networks, and a naive way to compute their outputs."""

import numpy as np
from scipy.special import log_softmax

from kaldi_dt.nnet.design import NetworkSize, random_network
from kaldi_dt.nnet.network import Network


def small_network(dim=5, num_pdfs=7, seed=0):
    """It has every kind of layer, and unlike a new network it has biases and priors."""
    random = np.random.default_rng(seed)
    layers = random_network(dim, num_pdfs, NetworkSize(4, 6, 3), random).layers
    layers = [layer._replace(bias=random.standard_normal(len(layer.bias), np.float32) / 2) for layer in layers]
    layers[-1] = layers[-1]._replace(weights=10 * layers[-1].weights)
    return Network(tuple(layers), random.dirichlet(np.full(num_pdfs, 5)).astype(np.float32))


def naive_log_posteriors(network, feats, frame):
    def output(number, t):
        if number < 0:
            return feats[min(max(t, 0), len(feats) - 1)]
        layer = network.layers[number]
        values = layer.weights @ np.concatenate([output(number - 1, t + offset) for offset in layer.offsets])
        values = np.maximum(values + layer.bias, 0) if layer.relu else values + layer.bias
        return values + output(number - layer.skip, t) if layer.skip else values

    return log_softmax(output(len(network.layers) - 1, frame))
