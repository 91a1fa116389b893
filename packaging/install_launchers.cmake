# Runs at install time. Installs the files that launch the program, which are the helpers, the
# systemd unit and the udev rule, with the program's path written into them.
cmake_policy(VERSION 3.21)

# Sets `result` to `directory`, which is absolute or relative to the prefix, as an absolute path.
function(alphafs_full_path result directory)
  if(NOT IS_ABSOLUTE "${directory}")
    set(directory "${CMAKE_INSTALL_PREFIX}/${directory}")
  endif()
  get_filename_component(directory "${directory}" ABSOLUTE)
  set(${result} "${directory}" PARENT_SCOPE)
endfunction()

# Installs `source`, a file in packaging/, into `directory` with each `old` replaced by `new`.
function(alphafs_install_edited source directory type old new)
  set(source "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/${source}")
  file(READ "${source}" text)
  string(FIND "${text}" "${old}" position)
  if(position EQUAL -1)
    message(FATAL_ERROR "${source} does not contain '${old}'")
  endif()
  string(REPLACE "${old}" "${new}" text "${text}")
  cmake_path(GET source FILENAME name)
  file(INSTALL "${source}" DESTINATION "${directory}" TYPE ${type})
  file(WRITE "$ENV{DESTDIR}${directory}/${name}" "${text}")
  set(CMAKE_INSTALL_MANIFEST_FILES "${CMAKE_INSTALL_MANIFEST_FILES}" PARENT_SCOPE)
endfunction()

# mount(8) and umount(8) look for their helpers in /sbin only, so an installation with the prefix
# /usr/local puts links there. A package's files are left alone.
function(alphafs_link_helpers sbindir)
  if(sbindir MATCHES "^(/usr)?/sbin$")
    return()
  elseif(NOT CMAKE_INSTALL_PREFIX STREQUAL "/usr/local")
    message(STATUS "For mount(8) and umount(8), link ${sbindir}/*mount.* into /sbin")
    return()
  elseif(NOT "$ENV{DESTDIR}" STREQUAL "")
    return()
  endif()
  foreach(helper mount.alphafs mount.fuse.alphafs mount.fuseblk.alphafs
                 umount.alphafs umount.fuse.alphafs umount.fuseblk.alphafs)
    set(link /sbin/${helper})
    set(target "${sbindir}/${helper}")
    if(NOT EXISTS ${link})
      message(STATUS "Linking: ${link}")
      file(CREATE_LINK "${target}" ${link} RESULT ignored SYMBOLIC)
    endif()
    set(found "")
    if(IS_SYMLINK ${link})
      file(READ_SYMLINK ${link} found)
    endif()
    if(found STREQUAL target)
      list(APPEND CMAKE_INSTALL_MANIFEST_FILES ${link})
    else()
      message(WARNING "${link} does not lead to this installation")
    endif()
  endforeach()
  set(CMAKE_INSTALL_MANIFEST_FILES "${CMAKE_INSTALL_MANIFEST_FILES}" PARENT_SCOPE)
endfunction()

# Each directory is absolute, or relative to the prefix.
function(alphafs_install_launchers bindir sbindir unitdir udevdir)
  alphafs_full_path(program "${bindir}/alphafs")
  alphafs_full_path(full_sbindir "${sbindir}")
  alphafs_full_path(full_unitdir "${unitdir}")
  alphafs_full_path(full_udevdir "${udevdir}")

  # Within one prefix the helpers use a relative path, so that the installed tree can be moved.
  set(start "")
  set(path "${program}")
  if(NOT IS_ABSOLUTE "${bindir}" AND NOT IS_ABSOLUTE "${sbindir}")
    set(start [[${self%/*}/]])
    file(RELATIVE_PATH path "${full_sbindir}" "${program}")
  endif()
  string(REPLACE "'" [['\'']] path "${path}")
  foreach(tool fsck mkfs mount umount)
    alphafs_install_edited(helpers/${tool}.alphafs "${full_sbindir}" PROGRAM
                           [[${self%/*}/../bin/alphafs]] "${start}'${path}'")
  endforeach()

  # systemd would expand a per cent sign, and split the command at a space.
  string(REPLACE "%" "%%" path "${program}")
  string(REPLACE " " [[\x20]] path "${path}")
  alphafs_install_edited(systemd/alphafs@.service "${full_unitdir}" FILE /usr/bin/alphafs "${path}")

  # udev would expand a per cent sign and a dollar sign.
  string(REGEX REPLACE "([%$])" [[\1\1]] path "${program}")
  alphafs_install_edited(udev/61-alphafs.rules "${full_udevdir}" FILE /usr/bin/alphafs "${path}")

  alphafs_link_helpers("${full_sbindir}")
  set(CMAKE_INSTALL_MANIFEST_FILES "${CMAKE_INSTALL_MANIFEST_FILES}" PARENT_SCOPE)
endfunction()
