alphafs_library(alphafs_fuse
  SOURCES
    attribute_operations.cc
    control_directory.cc
    data_operations.cc
    direct_writes.cc
    directory_operations.cc
    kernel_flusher.cc
    kernel_pages.cc
    name_operations.cc
    open_operations.cc
    own_mounts.cc
    protocol.cc
    read_write_operations.cc
    request.cc
    request_loop.cc
    requester.cc
    session.cc
    shutdown.cc
    space_gate.cc
    tenant_names.cc
  LINKS
    alphafs_control
    alphafs_core)
target_link_libraries(alphafs_fuse PRIVATE PkgConfig::fuse3)
target_compile_definitions(alphafs_fuse PRIVATE FUSE_USE_VERSION=312)
