// The parts of an open translation layer, each handed the others that it needs. Ftl owns them, and
// only the checker in ftl/check and tests use them as well.
//
// They are declared from the bottom up: a part uses only those above it in this list, and is
// destroyed before them.
#pragma once

#include <atomic>
#include <memory>
#include <utility>

#include "ftl/base/worker.h"
#include "ftl/cleaning/cleaner.h"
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
  // `volume` was recovered from `counted_device`.
  FtlParts(std::unique_ptr<CountingDevice> counted_device, Recovered volume,
           const OpenOptions& open_options)
      : options(open_options),
        superblock(volume.superblock),
        device(std::move(counted_device)),
        health(std::move(volume.health)),
        database(std::move(volume.database)),
        keys(std::move(volume.keys)),
        earlier_lifetime_bytes(volume.lifetime_bytes),
        space(superblock.geometry, volume.state->charged_bytes()),
        writer(*device, *health, volume.state->segments().position().sequence,
               options.background && !options.read_only),
        context{superblock, *device, *health, buffers, writer, discard, options.now},
        journal(context, std::move(volume.state), *keys, options.checkpoint_bytes),
        patch_chooser(superblock.geometry.page_size),
        reader(context, journal, options.read_only),
        checkpointer(context, journal, *database, space, volume.checkpoint.number,
                     [this] { return LifetimeBytes(); }),
        cleaner(context, journal, reader, checkpointer, pacer) {}

  uint64_t LifetimeBytes() const {
    return earlier_lifetime_bytes + device->counts().written_bytes + database->bytes_written();
  }

  const OpenOptions options;
  const Superblock superblock;
  const std::unique_ptr<CountingDevice> device;
  const std::unique_ptr<Health> health;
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

  // Null without background threads.
  std::unique_ptr<Worker> checkpoint_worker;
  std::unique_ptr<Worker> cleaning_worker;
};

class Ftl;
FtlParts& PartsOf(Ftl& ftl);

}  // namespace alphafs
