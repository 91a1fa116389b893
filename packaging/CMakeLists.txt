include(GNUInstallDirs)

# GNUInstallDirs has no names for these. Each is absolute, or relative to the prefix. systemd and
# udev read lib/ even where libraries go to lib64/.
set(ALPHAFS_INSTALL_UNITDIR lib/systemd/system CACHE STRING "Where the systemd unit goes")
set(ALPHAFS_INSTALL_UDEVDIR lib/udev/rules.d CACHE STRING "Where the udev rule goes")
set(ALPHAFS_INSTALL_BASHDIR "" CACHE STRING
    "Where the completion for bash goes (DATADIR/bash-completion/completions)")
set(ALPHAFS_INSTALL_ZSHDIR "" CACHE STRING
    "Where the completion for zsh goes (DATADIR/zsh/site-functions)")
if(NOT ALPHAFS_INSTALL_BASHDIR)
  set(ALPHAFS_INSTALL_BASHDIR ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endif()
if(NOT ALPHAFS_INSTALL_ZSHDIR)
  set(ALPHAFS_INSTALL_ZSHDIR ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)
endif()

install(TARGETS alphafs DESTINATION ${CMAKE_INSTALL_BINDIR})
install(FILES completion/alphafs.bash RENAME alphafs DESTINATION ${ALPHAFS_INSTALL_BASHDIR})
install(FILES completion/_alphafs DESTINATION ${ALPHAFS_INSTALL_ZSHDIR})
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

# The helpers, the unit and the rule hold the program's path, which `cmake --install --prefix` can
# change. So a script installs them.
install(CODE "
  include([[${CMAKE_CURRENT_SOURCE_DIR}/install_launchers.cmake]])
  alphafs_install_launchers([[${CMAKE_INSTALL_BINDIR}]] [[${CMAKE_INSTALL_SBINDIR}]]
                            [[${ALPHAFS_INSTALL_UNITDIR}]] [[${ALPHAFS_INSTALL_UDEVDIR}]])")

# The mount table calls the type fuse.alphafs or fuseblk.alphafs, so the helpers of mount(8) and
# umount(8) go by those names as well.
foreach(tool mount umount)
  foreach(type fuse fuseblk)
    set(alias ${CMAKE_CURRENT_BINARY_DIR}/${tool}.${type}.alphafs)
    file(CREATE_LINK ${tool}.alphafs ${alias} SYMBOLIC)
    file(CREATE_LINK ${tool}.alphafs.8 ${alias}.8 SYMBOLIC)
    install(FILES ${alias} DESTINATION ${CMAKE_INSTALL_SBINDIR})
    install(FILES ${alias}.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
  endforeach()
endforeach()

find_program(SCDOC scdoc)
if(NOT SCDOC)
  message(WARNING "scdoc is missing, so there will be no man pages")
  return()
endif()
set(pages alphafs.1 fsck.alphafs.8 mkfs.alphafs.8 mount.alphafs.8 umount.alphafs.8)
foreach(page ${pages})
  set(source ${CMAKE_CURRENT_SOURCE_DIR}/man/${page}.scd)
  string(REGEX MATCH "[0-9]$" section ${page})
  add_custom_command(OUTPUT ${page} COMMAND ${SCDOC} < ${source} > ${page} DEPENDS ${source})
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${page}
          DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()
add_custom_target(man_pages DEPENDS ${pages})
add_dependencies(alphafs man_pages)
