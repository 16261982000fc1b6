# Worker processes on this machine, on loopback. `--workers N` alone does the same.
soundtex:
  workers: null # one for each core
  dashboard: false # true, or a port, serves Dask's dashboard on loopback

local: {}
