// The parts of an open translation layer, each handed the others that it needs. Ftl owns them, and
// only the checker, the upgrade and tests use them as well.
//
// They are declared from the bottom up: a part uses only those above it in this list, and is
// destroyed before them.
#pragma once

#include <atomic>
#include <memory>
#include <utility>

#include "ftl/base/worker.h"
#include "ftl/cleaning/cleaner.h"
#include "ftl/cleaning/map_sizer.h"
#include "ftl/cleaning/pacer.h"
#include "ftl/device/counting_device.h"
#include "ftl/log/context.h"
#include "ftl/log/journal.h"
#include "ftl/log/page_reader.h"
#include "ftl/log/patch_chooser.h"
#include "ftl/recovery/checkpointer.h"
#include "ftl/recovery/recovery.h"

namespace alphafs {

struct FtlParts {
  FtlParts(Recovered volume, const OpenOptions& open_options)
      : options(open_options),
        superblock(volume.superblock),
        device(std::move(volume.device)),
        health(std::move(volume.health)),
        store(std::move(volume.store)),
        database(std::move(volume.database)),
        keys(std::move(volume.keys)),
        earlier_lifetime_bytes(volume.lifetime_bytes),
        space(superblock.geometry, volume.state->used_bytes()),
        buffers(options.memory.idle_buffer_bytes,
                options.memory.huge_pages ? Paging::kHuge : Paging::kSmall),
        writer(*device, *health, volume.state->segments().position().sequence,
               options.memory.queued_bytes, options.background && !options.read_only),
        context{superblock, *device, *health,     buffers,
                writer,     discard, options.now, options.memory},
        journal(context, std::move(volume.state), *keys, std::move(volume.budget),
                options.checkpoint_bytes),
        patch_chooser(superblock.geometry.page_size),
        reader(context, journal, options.read_only),
        checkpointer(context, journal, *database, space, volume.checkpoint.number,
                     {.lifetime_bytes = [this] { return LifetimeBytes(); },
                      .after_checkpoint = [this] { return AfterCheckpoint(); }}),
        cleaner(context, journal, reader, checkpointer, pacer),
        map_sizer(store ? std::make_unique<MapSizer>(*health, journal, cleaner, *database, *store)
                        : nullptr) {}

  // Has the map's tables merged, in the background if there are threads.
  absl::Status AfterCheckpoint() const {
    if (map_worker) map_worker->Wake();
    return store && !options.background ? database->MergeIfDue() : absl::OkStatus();
  }

  uint64_t LifetimeBytes() const {
    return earlier_lifetime_bytes + device->counts().written_bytes + database->bytes_written();
  }

  const OpenOptions options;
  const Superblock superblock;
  const std::unique_ptr<CountingDevice> device;
  const std::unique_ptr<Health> health;
  const std::unique_ptr<MapStore> store;  // Null for format 1, as are `map_sizer` and `map_worker`.
  const std::unique_ptr<Database> database;
  const std::unique_ptr<KeyStore> keys;
  const uint64_t earlier_lifetime_bytes;
  SpaceAccount space;
  BufferPool buffers;
  std::atomic<bool> discard = false;
  LogWriter writer;
  const LogContext context;

  Journal journal;
  PatchChooser patch_chooser;
  PageReader reader;
  Checkpointer checkpointer;
  Pacer pacer;
  Cleaner cleaner;
  const std::unique_ptr<MapSizer> map_sizer;

  // Null without background threads.
  std::unique_ptr<Worker> map_worker;
  std::unique_ptr<Worker> checkpoint_worker;
  std::unique_ptr<Worker> cleaning_worker;
};

class Ftl;
FtlParts& PartsOf(Ftl& ftl);

}  // namespace alphafs
