// What all requests to one mount share. The Session owns it.
//
// The fields do not change once the kernel's INIT request is answered, and each object is
// thread-safe. Only the handlers of requests and the shutdown use the context. The objects in it
// are handed what they need when they are built, and know nothing of the context.
#pragma once

#include <fuse_lowlevel.h>

#include <functional>

#include "fs/control/controller.h"
#include "fs/core/attributes.h"
#include "fs/core/directory_offsets.h"
#include "fs/core/files.h"
#include "fs/core/filesystem.h"
#include "fs/core/losses.h"
#include "fs/core/names.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/kernel_flusher.h"
#include "fs/fuse/kernel_pages.h"
#include "fs/fuse/own_mounts.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/space_gate.h"
#include "fs/fuse/sync_probe.h"
#include "fs/fuse/tenant_names.h"
#include "ftl/ftl.h"

namespace alphafs {

struct MountContext {
  MountContext(Filesystem& filesystem, Controller& controller, fuse_session* session,
               OwnMounts& own_mounts, std::function<void()> on_ready);

  Filesystem& filesystem;
  Names& names;
  Attributes& attributes;
  Files& files;
  Losses& losses;
  Ftl& ftl;

  Controller& controller;
  const MountOptions options;            // As they were at mount time.
  const std::function<void()> on_ready;  // Called at INIT.
  bool writeback = false;                // Whether the kernel agreed at INIT to buffer writes.
  bool kernel_checks_flags = false;      // Whether it decides who may change an inode's flags.

  RequestLoop loop;  // It has to be stopped before the context is destroyed.
  Handles handles;
  DirectoryOffsets offsets;
  TenantNames tenants;
  KernelFlusher flusher;
  KernelPages kernel_pages;
  SpaceGate space_gate;
  SyncProbe sync_probe;
};

}  // namespace alphafs
