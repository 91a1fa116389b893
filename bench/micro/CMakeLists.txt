find_package(benchmark 1.7 REQUIRED)

add_executable(microbench policy_benchmark.cc storage_benchmark.cc)
target_link_libraries(microbench PRIVATE alphafs_cache benchmark::benchmark_main)
