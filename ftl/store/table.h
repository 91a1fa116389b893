// A *table* is one of RocksDB's sorted files, stored in map blocks. It is written once, from start
// to end, and never changed.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "ftl/store/block_allocator.h"
#include "ftl/store/mirror.h"

namespace alphafs {

// Owns its blocks, and frees them when it is destroyed. The directory, RocksDB's readers and the
// durable root share it, so no block is reused while one of them needs it. A const Table is
// thread-safe. The MapStore has to outlive it.
class Table {
 public:
  // The runs of `layout` have to be marked as used in `allocator`.
  Table(Mirror& mirror, BlockAllocator& allocator, TableLayout layout)
      : mirror_(mirror), allocator_(allocator), layout_(std::move(layout)) {}
  ~Table();
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;

  const TableLayout& layout() const { return layout_; }
  uint64_t size() const { return layout_.size; }

  // The bytes have to lie within the table. EIO if both copies of a block are bad.
  absl::Status Read(uint64_t offset, absl::Span<char> out) const;
  void Scrub(MapDamage& damage) const;

  // Only the last call may leave a block partly filled. ENOSPC if the map has no free block.
  absl::Status Append(absl::string_view bytes);

 private:
  Mirror& mirror_;
  BlockAllocator& allocator_;
  TableLayout layout_;
};

}  // namespace alphafs
