"""One interior point method, the atoms that it iterates on and its Newton back ends."""
