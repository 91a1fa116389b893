#include "fs/fuse/mount_context.h"

#include <utility>

namespace alphafs {

MountContext::MountContext(Filesystem& filesystem, Controller& controller, fuse_session* session,
                           OwnMounts& own_mounts, std::function<void()> on_ready)
    : filesystem(filesystem),
      names(filesystem.names()),
      attributes(filesystem.attributes()),
      files(filesystem.files()),
      losses(filesystem.losses()),
      ftl(filesystem.ftl()),
      controller(controller),
      options(controller.options()),
      on_ready(std::move(on_ready)),
      loop(session, options.Budget().request_threads, options.Budget().request_bytes),
      offsets(names),
      tenants(names),
      flusher(loop, own_mounts.is_fuseblk()),
      kernel_pages(session, flusher, own_mounts),
      space_gate(ftl, names, files, handles, kernel_pages, loop,
                 /*writeback=*/options.kernel_cache == KernelCache::kWriteback),
      sync_probe(loop, flusher, own_mounts) {}

}  // namespace alphafs
