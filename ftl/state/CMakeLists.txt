alphafs_library(alphafs_state
  SOURCES
    file_record.cc
    segment_table.cc
    state.cc
    victim.cc
  LINKS
    alphafs_map)
