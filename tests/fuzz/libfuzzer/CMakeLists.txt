# Only the parsers are instrumented; what else they refer to comes from the ordinary libraries.
file(GLOB parsers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/ftl/format/*.cc
     ${PROJECT_SOURCE_DIR}/cache/sim/trace/*.cc)
list(FILTER parsers EXCLUDE REGEX "/generator\\.cc$")
foreach(source ftl/base/text ftl/map/chunk ftl/state ftl/volume/paths
        cache/share/share_mode fs/core/acl fs/core/schema fs/control/control_request
        fs/control/option_table fs/control/options fs/control/spelling)
  list(APPEND parsers ${PROJECT_SOURCE_DIR}/${source}.cc)
endforeach()

add_executable(alphafs_fuzz main.cc ../stored_targets.cc ../text_targets.cc ${parsers})
set(sanitize -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
target_compile_options(alphafs_fuzz PRIVATE ${sanitize} -O1 -g1)
target_link_options(alphafs_fuzz PRIVATE ${sanitize})
target_link_libraries(alphafs_fuzz PRIVATE alphafs_policy alphafs_ftl PkgConfig::zlib)
