#!/bin/sh
# Runs `soundtex analyze` or `soundtex synthesize` as a SLURM job array, and then merges its parts:
#
#     PARTS=8 sh slurm-array.sh analyze recordings library.zarr [OPTION...]
#     PARTS=8 sh slurm-array.sh synthesize library.zarr out --seeds 10
#
# Run the same line again after a task has failed or the library has changed. Each part then does
# only what it lacks. The parts and their logs stay in OUT.parts, or in the folder that WORK names.
# Edit the lines below for your cluster. Your environment, with soundtex on its PATH, is passed on.
#SBATCH --job-name=soundtex
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=04:00:00
set -eu

case ${1:-} in
analyze | synthesize)
    [ $# -ge 3 ] || { echo "Give a source and an output after $1." >&2; exit 2; }
    export PARTS="${PARTS:-8}" WORK="${WORK:-${3%/}.parts}"
    mkdir -p "$WORK/logs"
    array=$(sbatch --parsable --array="1-$PARTS" --output="$WORK/logs/%a.log" "$0" part "$@")
    array=${array%%;*} # a cluster's name may follow the id
    # After any end, and not only a good one, so that the merge can name a part that failed.
    sbatch --dependency="afterany:$array" --output="$WORK/logs/merge.log" "$0" merge "$3"
    ;;
part)
    command=$2 source=$3
    shift 4
    part=$SLURM_ARRAY_TASK_ID
    exec soundtex "$command" "$source" "$WORK/$part-of-$PARTS" --part "$part/$PARTS" --workers 0 "$@"
    ;;
merge)
    exec soundtex merge "$WORK"/*-of-"$PARTS" "$2" --strict
    ;;
*)
    echo "Usage: [PARTS=N] sh $0 analyze|synthesize SOURCE OUT [OPTION...]" >&2
    exit 2
    ;;
esac
