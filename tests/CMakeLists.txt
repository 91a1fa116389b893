find_package(GTest 1.11 REQUIRED)

# Test bodies are long and run once, so optimizing them harder only slows the build.
add_compile_options(-O1)

set(test_timeout 900)
if(ALPHAFS_SANITIZE)
  set(test_timeout 9000)
endif()

# alphafs_test(NAME SOURCES file... LINKS target...) makes a test program.
function(alphafs_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LINKS")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE ${arg_LINKS} alphafs_test_support GTest::gtest_main)
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1)
  set_tests_properties(${name} PROPERTIES TIMEOUT ${test_timeout})
endfunction()

add_subdirectory(support)
add_subdirectory(crash)

alphafs_test(base_test
  SOURCES ftl/base/status_test.cc ftl/base/text_test.cc ftl/base/uid_map_test.cc ftl/base/worker_test.cc
  LINKS alphafs_base)
alphafs_test(device_test
  SOURCES ftl/device/device_test.cc
  LINKS alphafs_device)
alphafs_test(volume_test
  SOURCES ftl/volume/lock_test.cc ftl/volume/volume_test.cc
  LINKS alphafs_volume)
alphafs_test(format_test
  SOURCES ftl/format/format_test.cc ftl/format/parity_test.cc ftl/format/patch_test.cc
  LINKS alphafs_format)
alphafs_test(map_test
  SOURCES ftl/map/map_test.cc ftl/store/store_test.cc
  LINKS alphafs_map)
alphafs_test(log_test
  SOURCES ftl/log/header_backlog_test.cc ftl/state/segment_table_test.cc
          ftl/state/space_account_test.cc
  LINKS alphafs_log)
alphafs_test(ftl_test
  SOURCES ftl/ftl_test.cc
  LINKS alphafs_ftl_check)

alphafs_test(policy_test
  SOURCES cache/policy/adaptive_test.cc cache/policy/policy_test.cc cache/policy/structure_test.cc
          cache/policy/theorem_test.cc
  LINKS alphafs_policy)
alphafs_test(share_test
  SOURCES cache/share/model_test.cc cache/share/pager_random_test.cc cache/share/pager_test.cc
          cache/share/scheduler_test.cc
  LINKS alphafs_share_model)
alphafs_test(sim_test
  SOURCES cache/sim/command_test.cc cache/sim/reader_test.cc cache/sim/simulator_test.cc
    cache/sim/table_test.cc
  LINKS alphafs_cli)
alphafs_test(cache_test
  SOURCES cache/page_cache_test.cc
  LINKS alphafs_cache)
alphafs_test(kernel_pages_test
  SOURCES cache/kernel_pages/kernel_pages_test.cc cache/kernel_pages/sim_kernel.cc
  LINKS alphafs_cache)
# So that it can choose the kernel's page size; see cache/kernel_pages/sim_kernel.h.
target_link_options(kernel_pages_test PRIVATE LINKER:--wrap=sysconf,--wrap=madvise)

alphafs_test(core_test
  SOURCES fs/core/directory_offsets_test.cc fs/core/filesystem_test.cc
          fs/core/reference_counts_test.cc fs/core/stress_test.cc
  LINKS alphafs_check)
alphafs_test(check_test
  SOURCES fs/check/checker_test.cc fs/check/salvage_test.cc
  LINKS alphafs_check)
alphafs_test(control_test
  SOURCES fs/control/fusermount_test.cc fs/control/mount_table_test.cc fs/control/options_test.cc
          fs/control/memory_test.cc fs/control/statistics_test.cc fs/control/trace_test.cc
  LINKS alphafs_control nlohmann_json::nlohmann_json)
target_compile_definitions(control_test PRIVATE ALPHAFS_DOCS="${PROJECT_SOURCE_DIR}/docs")

alphafs_test(fuzz_test
  SOURCES fuzz/fuzz_test.cc fuzz/stored_targets.cc fuzz/text_targets.cc
  LINKS alphafs_control alphafs_sim)
alphafs_test(compat_test
  SOURCES compat/archive.cc compat/frozen_test.cc
  LINKS alphafs_check alphafs_upgrade)
target_compile_definitions(compat_test PRIVATE ALPHAFS_VOLUMES="${CMAKE_CURRENT_SOURCE_DIR}/compat")
add_executable(make_volumes compat/maker/main.cc compat/archive.cc)
target_link_libraries(make_volumes PRIVATE alphafs_test_support)
