// What the parts that write, read or move bundles are given to work with. Each member is
// thread-safe, and belongs to FtlParts, which outlives those parts.
#pragma once

#include <atomic>

#include "ftl/device/buffer.h"
#include "ftl/device/device.h"
#include "ftl/device/health.h"
#include "ftl/format/superblock.h"
#include "ftl/log/log_writer.h"
#include "ftl/options.h"

namespace alphafs {

struct LogContext {
  const Superblock& superblock;
  Device& device;
  Health& health;
  BufferPool& buffers;
  LogWriter& writer;
  std::atomic<bool>& discard;  // Whether free segments are given back to the host.
  const TimeSource& now;
  const FtlMemory& memory;
};

}  // namespace alphafs
