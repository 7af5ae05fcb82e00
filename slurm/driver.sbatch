#!/usr/bin/env bash
# A driver that sends out its own worker jobs. `ibfu-sweep submit` writes much the same script.
# Use this one to add steps of your own:
#   sbatch driver.sbatch STUDY PROFILE DIR

# The driver only hands out runs and stores results, so it needs little.
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00

# Five minutes before the walltime, the driver saves and requeues this job.
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

set -e
# module load python; source ~/ibfu/bin/activate

# With exec, the signal reaches the driver and not just this shell.
exec ibfu-sweep sweep "$1" --cluster "$2" --out "$3"
