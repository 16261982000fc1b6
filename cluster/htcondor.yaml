# Workers as HTCondor jobs. See what it would submit with `soundtex cluster show FILE`.
# The execute nodes must share this machine's files: its Python, the sounds and your home folder.
soundtex:
  adapt: {minimum: 1, maximum: 16} # workers, by the work that is left; or a fixed `workers: 16`

# Any of dask-jobqueue's settings. One that is null comes from your own Dask configuration.
jobqueue:
  htcondor:
    name: soundtex
    cores: 1 # in each job, which runs one worker on each
    memory: 2GB # for each job; give the convolutional models 4GB a core
    disk: 2GB # for each job, which fetches a recording at a URL into its temporary folder
    job-extra-directives: null # such as {accounting_group: hearing}
    worker-extra-args: null # where the pool limits a job's time, such as ["--lifetime", "50m"]
    interface: null # such as ib0
    job-script-prologue: null # such as ["module load python"]
    log-directory: null # by default the logs go when the run ends
    shared-temp-directory: null # for the TLS credentials; by default under ~/.cache/soundtex
