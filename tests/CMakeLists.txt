find_package(GTest REQUIRED)

# Test bodies are long and run once, so optimizing them harder only slows the build.
add_compile_options(-O1)

set(test_timeout 900)
if(ALPHAFS_SANITIZE)
  set(test_timeout 9000)
endif()

# Makes the test program `name` of every source file in `folder`; the remaining arguments are what
# it links with.
function(alphafs_test name folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  add_executable(${name} ${sources})
  target_link_libraries(${name} PRIVATE ${ARGN} alphafs_test_support GTest::gtest_main)
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1)
  set_tests_properties(${name} PROPERTIES TIMEOUT ${test_timeout})
endfunction()

add_subdirectory(support)

alphafs_test(base_test ftl/base alphafs_base)
alphafs_test(device_test ftl/device alphafs_device)
alphafs_test(volume_test ftl/volume alphafs_volume)
alphafs_test(policy_test cache/policy alphafs_policy)
alphafs_test(share_test cache/share alphafs_share_model)
alphafs_test(sim_test cache/sim alphafs_cli)
alphafs_test(control_test fs/control alphafs_control nlohmann_json::nlohmann_json)
target_compile_definitions(control_test PRIVATE ALPHAFS_DOCS="${PROJECT_SOURCE_DIR}/docs")
alphafs_test(crash_test crash alphafs_check)
# So that a seed decides them too; see crash/repeatable.h.
target_link_options(crash_test PRIVATE LINKER:--wrap=getentropy,--wrap=clock_gettime,--wrap=malloc_trim)
alphafs_test(format_test ftl/format alphafs_format)
alphafs_test(map_test ftl/map alphafs_map)
alphafs_test(ftl_test ftl alphafs_ftl_check)
alphafs_test(cache_test cache alphafs_cache)
alphafs_test(kernel_pages_test cache/kernel_pages alphafs_cache)
# So that it can choose the kernel's page size; see cache/kernel_pages/sim_kernel.h.
target_link_options(kernel_pages_test PRIVATE LINKER:--wrap=sysconf,--wrap=madvise)
alphafs_test(core_test fs/core alphafs_check)
alphafs_test(check_test fs/check alphafs_check)
alphafs_test(fuzz_test fuzz alphafs_control alphafs_sim)
alphafs_test(compat_test compat alphafs_check)
target_compile_definitions(compat_test PRIVATE ALPHAFS_VOLUMES="${CMAKE_CURRENT_SOURCE_DIR}/compat")
add_executable(make_volumes EXCLUDE_FROM_ALL compat/maker/main.cc compat/archive.cc)
target_link_libraries(make_volumes PRIVATE alphafs_test_support)
