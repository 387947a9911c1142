"""A fixed piece of OpenFHE work. A shared machine's speed drifts twofold, so times are given in runs of this."""

import statistics
import subprocess

from hushpoint.workers.environment import openfhe_python

# The evaluation time of the paper's authors' C++ tool on two cores, in yardsticks.
# Ratios to these were a fifth to a third higher than those that were measured side by side.
AUTHORS_TOOL = {"mean": 120, "frequency": 230}

_ROTATIONS, _RUNS = 20, 5


def yardstick() -> float:
    """Its seconds now. It has a process of its own, with none of the tuning that Hushpoint's workers get."""
    command = [openfhe_python(), "-c", _SCRIPT.format(rotations=_ROTATIONS, runs=_RUNS)]
    return statistics.median(map(float, subprocess.run(command, capture_output=True, check=True).stdout.split()))


_SCRIPT = """
import timeit, openfhe as o
p = o.CCParamsCKKSRNS()
p.SetMultiplicativeDepth(12), p.SetScalingModSize(40), p.SetFirstModSize(50)
p.SetScalingTechnique(o.FLEXIBLEAUTO), p.SetNumLargeDigits(3)
c = o.GenCryptoContext(p)
c.Enable(o.PKE), c.Enable(o.KEYSWITCH), c.Enable(o.LEVELEDSHE)
k = c.KeyGen()
c.EvalRotateKeyGen(k.secretKey, [1])
x = c.Encrypt(k.publicKey, c.MakeCKKSPackedPlaintext([1.0]))
print(*timeit.repeat(lambda: c.EvalRotate(x, 1), number={rotations}, repeat={runs}))
"""
