// The Bloom filters of a map in a MapStore. Thread-safe.
//
// When a block of a newer run is lost, only the run's filter keeps the older keys in that block's
// range out of doubt. So all runs but the oldest get a filter that errs ten times less often.
#pragma once

#include <rocksdb/filter_policy.h>

#include <memory>

namespace alphafs {

class RunFilters final : public rocksdb::FilterPolicy {
 public:
  const char* Name() const override { return "alphafs.filters"; }
  const char* CompatibilityName() const override { return oldest_->CompatibilityName(); }

  rocksdb::FilterBitsBuilder* GetBuilderWithContext(
      const rocksdb::FilterBuildingContext& context) const override {
    return (context.is_bottommost ? oldest_ : newer_)->GetBuilderWithContext(context);
  }
  rocksdb::FilterBitsReader* GetFilterBitsReader(const rocksdb::Slice& filter) const override {
    return oldest_->GetFilterBitsReader(filter);
  }

 private:
  const std::unique_ptr<const FilterPolicy> oldest_{rocksdb::NewBloomFilterPolicy(10)};
  const std::unique_ptr<const FilterPolicy> newer_{rocksdb::NewBloomFilterPolicy(16)};
};

}  // namespace alphafs
