#!/usr/bin/env bash
# A sweep inside one allocation, for sites where compute nodes may not call sbatch:
#   sbatch allocation.sbatch STUDY PROFILE DIR
# The profile needs only the line: mode = "allocation"

# The sweep uses every core that the job gets, on however many nodes.
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00

# Five minutes before the walltime, the driver saves and requeues this job.
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

set -e
# Workers inherit this environment.
# module load python; source ~/ibfu/bin/activate

exec ibfu-sweep sweep "$1" --cluster "$2" --out "$3"
