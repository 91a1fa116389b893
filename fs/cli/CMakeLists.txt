alphafs_library(alphafs_cli alphafs_check alphafs_fuse alphafs_volume alphafs_sim CLI11::CLI11)
target_compile_definitions(alphafs_cli PRIVATE ALPHAFS_VERSION="${PROJECT_VERSION}")

add_executable(alphafs main.cc)
target_link_libraries(alphafs PRIVATE alphafs_cli)
