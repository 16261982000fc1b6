# Worker processes on this machine, on loopback. `--workers N` alone does the same.
soundtex:
  workers: null # one for each core

local: {}
