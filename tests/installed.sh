#!/usr/bin/env bash
# installed.sh WHEEL: use it as a site's user would, under conda-forge's Python and far from a clone.
set -euo pipefail
wheel=$(realpath "$1") scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
[[ $wheel =~ -cp3([0-9]+)- ]]
micromamba create --quiet --yes --prefix "$scratch/conda/env" --override-channels --channel conda-forge \
    "python=3.${BASH_REMATCH[1]}" pip
PATH=$scratch/conda/env/bin:$PATH
unset PYTHONPATH
python -m pip install --quiet --no-compile "$wheel"
python -c 'import sys; from ibfu_sweep.engine.compiled import library; sys.exit(library.why_missing())'

ibfu-sweep init spring --example spring
ibfu-sweep simulate spring --runs 16
ibfu-sweep fit spring --report
ibfu-sweep init drop --example drop
ibfu-sweep sweep drop --set 'sweep.grid={kappa_sigma=[0.05, 0.3], delta_sigma=[0.02, 0.1]}'
ibfu-sweep submit sweep drop --cluster generic --dry-run >/dev/null
