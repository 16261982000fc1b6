"""Bringing a store up to date with a library. Data flows one way, and in whole columns.

    source -> `rows`: one Arrow table -> `plan`: joined with the store's facts
           -> `measuring`: partitions -> `tasks`: workers write chunks -> `measuring`: commits

`run` takes those steps in turn, after `shards` has had the workers list any archives.
"""
