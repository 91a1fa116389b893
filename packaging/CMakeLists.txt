include(GNUInstallDirs)

install(TARGETS alphafs DESTINATION bin)
install(FILES systemd/alphafs@.service DESTINATION lib/systemd/system)
install(FILES completion/alphafs.bash RENAME alphafs
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES completion/_alphafs DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

# The helpers find the program at ../bin. The mount table calls the type fuse.alphafs, so the
# helpers of mount(8) and umount(8) go by that name as well.
install(DIRECTORY helpers/ DESTINATION sbin USE_SOURCE_PERMISSIONS)
foreach(tool mount umount)
  set(alias ${CMAKE_CURRENT_BINARY_DIR}/${tool}.fuse.alphafs)
  file(CREATE_LINK ${tool}.alphafs ${alias} SYMBOLIC)
  file(CREATE_LINK ${tool}.alphafs.8 ${alias}.8 SYMBOLIC)
  install(FILES ${alias} DESTINATION sbin)
  install(FILES ${alias}.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
endforeach()
install(SCRIPT link_helpers.cmake)

find_program(SCDOC scdoc)
if(NOT SCDOC)
  message(WARNING "scdoc is missing, so there will be no man pages")
  return()
endif()
file(GLOB sources CONFIGURE_DEPENDS man/*.scd)
foreach(source ${sources})
  cmake_path(GET source STEM LAST_ONLY page)
  string(REGEX MATCH "[0-9]$" section ${page})
  add_custom_command(OUTPUT ${page} COMMAND ${SCDOC} < ${source} > ${page} DEPENDS ${source})
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${page}
          DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
  list(APPEND pages ${page})
endforeach()
add_custom_target(man_pages DEPENDS ${pages})
add_dependencies(alphafs man_pages)
