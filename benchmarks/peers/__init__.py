"""What users would pick instead. Each is tuned on held-out rows and returns a quantile function."""

from benchmarks.peers.aft import lognormal_aft, weibull_aft, xgboost_aft
from benchmarks.peers.common import Peer
from benchmarks.peers.forest import survival_forest
from benchmarks.peers.neural import cqrnn, normal_mlp

PEERS: dict[str, Peer] = {
    "XGBoost AFT": xgboost_aft,
    "Weibull AFT": weibull_aft,
    "log-normal AFT": lognormal_aft,
    "survival forest": survival_forest,
    "normal MLP": normal_mlp,
    "CQRNN": cqrnn,
}
