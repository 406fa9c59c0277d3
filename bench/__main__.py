"""Run benchmark suites. Figures are printed, and written to bench/output."""

import argparse
import os
import warnings
from importlib import import_module

from bench.harness import Record

SUITES = {
    "compilation": "compile time against CVXPY, and the paper's largest programs",
    "export": "writing a large program in each file format",
    "large": "the genuine tests from 4 to 400 modes",
    "thousand": "those of 1,000 modes, and their certificate",
    "families": "the refined test, k-separability, depth, full separability and scans",
    "direct": "Clarabel with the whole program, against the same through CVXPY",
    "crowding": "solves beside as many busy processes as there are cores",
    "stopping": "how late each route returns after a time limit or Ctrl-C",
    "reading": "the largest text files, against numpy.loadtxt",
    "hard": "the kinds of state that stay hard",
    "variances": "cluster states from their nullifier variances alone",
    "inseparability": "full inseparability of lossy states, and its certificates",
    "links": "its false claims from noise, and its power beside a scan",
    "long_data": "time-multiplexed clusters of up to a million modes, and their thresholds",
    "exact": "the exact check of a certificate, beside the solve",
    "algebraic": "exact values and their minimal polynomials",
    "growth": "time against the number of modes, beside CVXPY, for the README's picture",
    "startup": "the command's first and later runs",
    "reconstruction": "Theorems 1 and 2",
    "calibration": "false claims from noise, the power of the p-value, and its cost",
    "conditions": "the same with a lab's faults: gains, repeats and shots; and a million shots",
    "planning": "what each claim needs, the power of planned runs, and confidence bounds",
    "throughput": "batches, and a tree of cuts on two workers",
    "routes": "the measurements behind the automatic choice of route",
    "sweeps": "those behind the choice of sweep, and of Newton's kind of step",
    "search": "the alternating search on four modes",
    "comparison": "the paper's comparison of solvers, as data and plots",
    "paper": "the paper's worked values and figures",
}


def main():
    listing = "\n".join(f"  {name:<15} {summary}" for name, summary in SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m bench",
        description=f"{__doc__}\n\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suites", nargs="+", choices=[*SUITES, "all"], metavar="SUITE")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    arguments = parser.parse_args()
    os.environ["CONICGAUSS_COMPILE"] = "1"  # times are those with warm kernels
    warnings.filterwarnings("ignore", module="cvxpy")
    for name in SUITES if "all" in arguments.suites else arguments.suites:
        record = Record()
        import_module(f"bench.{name}").run(record, arguments.quick)
        record.save(name + "-quick" * arguments.quick)


if __name__ == "__main__":
    main()
