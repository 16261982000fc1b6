# Workers on hosts that `ssh` reaches with no password. The scheduler runs here.
ssh:
  hosts: [node1, node2] # yours; anything in ~/.ssh/config applies
  n-workers: 1 # on each host: as many as it has cores
  remote-python: null # one that has this soundtex; by default the same path as here
  ssh-options: [] # such as ["-p", "2222", "-i", "~/.ssh/cluster"]
  worker-extra-args: []
  scheduler-options: {} # host, interface, port or contact-address, if the hosts need another
