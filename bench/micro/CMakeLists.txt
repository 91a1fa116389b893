find_package(benchmark REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_executable(microbench ${sources})
target_link_libraries(microbench PRIVATE benchmark::benchmark_main)
target_link_libraries(microbench PRIVATE alphafs_cache)
