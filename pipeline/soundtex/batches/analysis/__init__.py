"""Bringing a store up to date with a library. Data flows one way, and in whole columns.

    source -> `rows`: one Arrow table -> `matching`: each row's place in the store
           -> `plan`: what to add, move, measure and drop -> `pruning`, `updating`: the store's rows
           -> `measuring`: partitions -> `tasks`: workers write chunks -> `measuring`: commits

`run` takes those steps in turn, after `shards` has had the workers list any archives.
"""
