# Only the parsers are instrumented; what else they refer to comes from the ordinary libraries.
set(parsers
  ftl/format/patch.cc ftl/format/patch_stream.cc ftl/state/patch_table.cc
  ftl/format/map_cost.cc ftl/format/parity.cc ftl/format/root.cc ftl/store/block_allocator.cc
  ftl/format/bundle.cc ftl/format/checkpoint.cc ftl/format/geometry.cc ftl/format/page_codec.cc
  ftl/format/page_entry.cc ftl/format/records.cc ftl/format/superblock.cc
  cache/sim/trace/blkparse.cc cache/sim/trace/decode.cc cache/sim/trace/dialect.cc
  cache/sim/trace/columns.cc cache/sim/trace/table.cc
  cache/sim/trace/format.cc cache/sim/trace/input.cc cache/sim/trace/lines.cc
  cache/sim/trace/reader.cc cache/sim/trace/trace.cc ftl/base/text.cc ftl/map/chunk.cc
  ftl/state/file_record.cc ftl/volume/paths.cc cache/share/share_mode.cc fs/core/acl.cc
  fs/core/schema.cc fs/control/control_request.cc fs/control/option_table.cc fs/control/options.cc
  fs/control/memory_budget.cc fs/control/memory_limit.cc fs/control/mount_table.cc
  fs/control/spelling.cc)
list(TRANSFORM parsers PREPEND ${PROJECT_SOURCE_DIR}/)

add_executable(alphafs_fuzz main.cc ../stored_targets.cc ../text_targets.cc ${parsers})
set(sanitize -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
target_compile_options(alphafs_fuzz PRIVATE ${sanitize} -O1 -g1)
target_link_options(alphafs_fuzz PRIVATE ${sanitize})
target_link_libraries(alphafs_fuzz PRIVATE alphafs_policy alphafs_ftl PkgConfig::mount
  PkgConfig::zlib)
