# Workers as Grid Engine jobs. See what it would submit with `soundtex cluster show FILE`.
soundtex:
  adapt: {minimum: 1, maximum: 16} # workers, by the work that is left; or a fixed `workers: 16`

# Any of dask-jobqueue's settings. One that is null comes from your own Dask configuration.
jobqueue:
  sge:
    name: soundtex
    cores: 1 # in each job, which runs one worker on each
    memory: 2GB # for each job; give the convolutional models 4GB a core
    queue: null
    project: null
    resource-spec: null # SGE does not take this from `memory`: such as m_mem_free=2G
    job-extra-directives: null # for several cores, your parallel environment: such as ["-pe smp 4"]
    walltime: "01:00:00"
    interface: null # such as ib0
    job-script-prologue: null # such as ["module load python"]
    log-directory: null # by default the logs go when the run ends
    shared-temp-directory: null # for the TLS credentials; by default under ~/.cache/soundtex
