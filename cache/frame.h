// The state of one page in memory, and of the file that it belongs to. The FrameTable owns both.
//
// The table's lock guards every field unless its comment says otherwise. Clang cannot check that,
// as the structs have no way to name the lock.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>

#include "cache/share/pager.h"
#include "cache/streams.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"
#include "ftl/format/page_entry.h"
#include "ftl/format/patch.h"

namespace alphafs {

// Exists while the file is open or has dirty pages. Clean frames can outlive it.
struct CachedFile {
  Ino ino{};  // Never changes.
  TenantId tenant{};
  uint32_t open_count = 0;
  bool loaded = false;  // Whether `size` and `logged` have been read from the translation layer.
  // Includes the dirty pages. A read of or a change to this file may read it without the lock,
  // since the PageCache's caller lets no other change overlap those.
  uint64_t size = 0;
  // What the translation layer knows of the file. Once loaded, it changes only under the Bundler's
  // lock as well as the table's, so either lock is enough to read it.
  FileRecord logged;
  uint64_t dirty_pages = 0;
  uint64_t new_pages = 0;         // The dirty pages that the page map has no entry for yet.
  Clock::time_point dirty_since;  // When it last became dirty, or had its pages staged for age.
  uint64_t last_hold = 0;         // FrameTable::hold_count() when a page of it last became held.
  WriteStream write_stream;
  std::unique_ptr<ReadStreams> read_streams;  // Made when read-ahead first needs it.
};

// Exists while its page is cached, pinned or dirty.
struct Frame {
  enum class Content : uint8_t {
    kNone,     // `data` is undefined.
    kLoading,  // A thread is reading the page into `data`, without the lock.
    kValid,
  };

  PageId page;  // Never changes.
  // One page of memory. The FramePool may move it, so it can be used without the lock only while
  // the frame is pinned or logging.
  char* data = nullptr;
  CachedFile* dirty_file = nullptr;  // The page's file while it is dirty, and otherwise null.
  SliceMask changed = 0;  // Where the page differs from the version that was last logged.
  uint32_t length = 0;    // The page is zeros from this byte on.
  uint32_t charge = 0;    // The space that the logged version takes on the volume.
  uint32_t reserved = 0;  // The space reserved for the dirty version, beyond `charge`.
  uint32_t pins = 0;      // The requests and read-ahead jobs that are using the frame.
  Content content = Content::kNone;
  bool cached = false;       // The pager counts the page as cached: it has not been evicted.
  bool in_page_map = false;  // The page has been logged or preallocated, so it is no hole.
  bool held = false;         // The page is dirty, and waits for space on the volume.
  bool logging = false;      // The page is being copied into a bundle, and must not change.

  bool dirty() const { return dirty_file != nullptr; }
  bool movable() const { return pins == 0 && !logging; }

  // Takes over what the page map says of the page. There is no `entry` for a hole.
  void SetMapEntry(const std::optional<PageEntry>& entry, const Geometry& geometry) {
    in_page_map = entry.has_value();
    length = in_page_map ? entry->length : 0;
    charge = in_page_map ? entry->Charge(geometry) : 0;
  }

  // The space that has yet to be reserved if the page is to be logged with `bytes` bytes.
  uint32_t SpaceToReserve(uint32_t bytes, const Geometry& geometry) const {
    return std::max(geometry.Footprint(bytes), charge + reserved) - (charge + reserved);
  }
};

}  // namespace alphafs
