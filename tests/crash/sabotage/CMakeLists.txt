# sabotage_test runs the power-cut trials against a translation layer with planted mistakes. It
# compiles its own copy of the libraries below, so the linker never takes the real ones' code.
set(libraries alphafs_store alphafs_state alphafs_log)

foreach(library IN LISTS libraries)
  get_target_property(folder ${library} SOURCE_DIR)
  get_target_property(names ${library} SOURCES)
  list(TRANSFORM names PREPEND ${folder}/)
  list(APPEND sources ${names})
endforeach()

# Makes `code`, which occurs once in `file`, read as `mistake` while `sabotage` is active. Both are
# expressions.
function(plant sabotage file code mistake)
  set(original ${PROJECT_SOURCE_DIR}/${file})
  if(NOT original IN_LIST sources)
    message(FATAL_ERROR "${file} is in none of ${libraries}; add its library to the list")
  endif()
  if(NOT DEFINED "text_of_${file}")
    file(READ ${original} "text_of_${file}")
  endif()
  set(text "${text_of_${file}}")
  string(FIND "${text}" "${code}" first)
  string(FIND "${text}" "${code}" last REVERSE)
  if(first EQUAL -1 OR NOT first EQUAL last)
    message(FATAL_ERROR "${file} has to contain '${code}' once, for the sabotage ${sabotage}")
  endif()
  set(active "test::active_sabotage == test::Sabotage::${sabotage}")
  string(REPLACE "${code}" "(${active} ? (${mistake}) : (${code}))" text "${text}")
  set("text_of_${file}" "${text}" PARENT_SCOPE)
endfunction()

plant(kSkipFlush ftl/log/log_writer.cc "device_.Flush()" "absl::OkStatus()")

plant(kReuseSegmentsEarly ftl/state/segment_table.cc
      "(*this)[id].last_sequence > checkpointed_" "false")
plant(kReuseSegmentsEarly ftl/state/segment_table.cc
      "(*this)[id].emptied_by <= std::max(checkpointed_, vouched_)" "true")

# The journal's own check has to go too: it is the trial that should notice.
plant(kMapAheadOfLog ftl/log/journal.cc
      "writer_.SyncThrough(checkpoint.position.sequence)" "absl::OkStatus()")
plant(kMapAheadOfLog ftl/log/journal.cc "checkpoint.position.sequence <= writer_.synced()" "true")

plant(kCheckpointWithoutPatches ftl/log/journal.cc "state_->patches().Save(batch)" "void()")
plant(kPatchStreamAcrossCheckpoint ftl/log/sealer.cc "compressor_.Restart()" "void()")

plant(kRootAheadOfTables ftl/store/map_store.cc "device_.Flush()" "absl::OkStatus()")
plant(kRootNotFlushed ftl/store/root_slots.cc
      "WriteSlot(next_slot_, encoded, Durably::kYes)" "WriteSlot(next_slot_, encoded, Durably::kNo)")
plant(kOlderRootWins ftl/store/root_slots.cc
      "root->generation > newest->generation" "root->generation < newest->generation")

add_library(alphafs_sabotaged OBJECT)
foreach(source IN LISTS sources)
  file(RELATIVE_PATH file ${PROJECT_SOURCE_DIR} ${source})
  if(DEFINED "text_of_${file}")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
    set(source ${CMAKE_CURRENT_BINARY_DIR}/${file})
    file(WRITE ${source}.new "#include \"tests/crash/sabotage/sabotage.h\"\n${text_of_${file}}")
    file(COPY_FILE ${source}.new ${source} ONLY_IF_DIFFERENT)
  endif()
  target_sources(alphafs_sabotaged PRIVATE ${source})
endforeach()
target_link_libraries(alphafs_sabotaged PUBLIC ${libraries})
set_target_properties(alphafs_sabotaged PROPERTIES UNITY_BUILD ${ALPHAFS_UNITY}
                                                   UNITY_BUILD_BATCH_SIZE 0)

alphafs_test(sabotage_test SOURCES sabotage_test.cc LINKS alphafs_sabotaged alphafs_trial)
