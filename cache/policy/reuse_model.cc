#include "cache/policy/reuse_model.h"

#include <algorithm>
#include <cmath>

namespace alphafs {
namespace {

// Evidence halves in 96 ticks, which is about 6·k requests. The floor keeps the evidence clear of
// subnormal numbers, which are slow.
constexpr double kFade = 0.9928;
constexpr double kFloor = 1e-9;

// The weight of a prior: this many returns, plus this share of the cache waiting through the band.
// Neighbouring pages tend to return together, so in a large cache a few returns prove little.
constexpr double kPriorReturns = 10;
constexpr double kPriorShare = 0.02;

// Until there is evidence, a page that has been re-used is taken to return at this times the rate.
constexpr double kReusedPrior = 2;

// A class that returned more often than others at one age is expected to do so at the next. These
// are the part of that trend that carries over from band to band, and the returns, as a share of
// the cache, that it takes for the trend to count.
constexpr double kTrendCarry = 0.7;
constexpr double kTrendShare = 0.05;

// Evicting a dirty page costs a write, which may have to be repeated if the page comes back.
constexpr double kDirtyWeight = 1.5;

}  // namespace

void ReuseModel::Tick() {
  ++now_;
  for (int band = 0; band < kBands; ++band) {
    const PerClass<uint32_t>& leaving = cohorts_[(now_ - kBandStart[band + 1]) % kHorizon];
    for (int index = 0; index < PageClass::kCount; ++index) {
      Evidence& evidence = evidence_[band][index];
      evidence.returns = evidence.returns * kFade + kFloor;
      evidence.exposure = evidence.exposure * kFade + kFloor + waiting_[band][index];
      waiting_[band][index] -= leaving[index];
      if (band > 0) waiting_[band][index] += cohorts_[(now_ - kBandStart[band]) % kHorizon][index];
    }
  }
  cohorts_[now_ % kHorizon] = {};
}

void ReuseModel::OnRequest(PageClass page) {
  ++cohorts_[now_ % kHorizon][page.index()];
  ++waiting_[0][page.index()];
}

void ReuseModel::OnReuse(PageClass page, uint64_t age) {
  if (age >= kHorizon) return;
  uint32_t& cohort = cohorts_[(now_ - age) % kHorizon][page.index()];
  if (cohort == 0) return;  // The owner's record of the age has wrapped around.
  --cohort;
  --waiting_[kBandOf[age]][page.index()];
  ++evidence_[kBandOf[age]][page.index()].returns;
}

// Returns per page and tick: those observed, drawn towards `prior` while they are few.
double ReuseModel::Rate(Evidence evidence, double prior, int band, double pages) {
  const double weight = kPriorReturns / prior + kPriorShare * pages * Width(band);
  return (evidence.returns + prior * weight) / (evidence.exposure + weight);
}

// The rates of all classes together. Their prior falls with age, as LRU assumes.
ReuseModel::PerBand ReuseModel::PooledRates(double pages) const {
  PerBand rates;
  for (int band = 0; band < kBands; ++band) {
    Evidence all;
    for (const Evidence& evidence : evidence_[band]) {
      all.returns += evidence.returns;
      all.exposure += evidence.exposure;
    }
    const double cachefuls = (kBandStart[band] + Width(band) / 2.0) / kTicksPerCache;
    const double prior = 0.5 / ((cachefuls + 0.1) * (cachefuls + 1)) / kTicksPerCache;
    rates[band] = Rate(all, prior, band, pages);
  }
  return rates;
}

ReuseModel::PerBand ReuseModel::ClassRates(PageClass page, const PerBand& pooled,
                                           double pages) const {
  PerBand rates;
  double observed = 0;
  double expected = 0;
  for (int band = 0; band < kBands; ++band) {
    const Evidence evidence = evidence_[band][page.index()];
    const double trend = (observed + kTrendShare * pages) / (expected + kTrendShare * pages);
    const double prior = pooled[band] * trend * (page.level > 0 ? kReusedPrior : 1);
    rates[band] = Rate(evidence, prior, band, pages);
    if (band == 0) continue;  // A burst of requests says nothing about later ones.
    observed = observed * kTrendCarry + evidence.returns;
    expected = expected * kTrendCarry + evidence.exposure * pooled[band];
  }
  return rates;
}

void ReuseModel::UpdateWorth(size_t pages) {
  const auto size = static_cast<double>(std::max<size_t>(pages, 1));
  const PerBand pooled = PooledRates(size);
  for (int index = 0; index < PageClass::kCount; ++index) {
    const PageClass page = PageClass::FromIndex(index);
    const PerBand rates = ClassRates(page, pooled, size);
    PerBand chance;  // That a page which enters the band returns within it.
    PerBand stay;    // The ticks that it is expected to spend there.
    for (int band = 0; band < kBands; ++band) {
      chance[band] = -std::expm1(-rates[band] * Width(band));
      stay[band] = chance[band] / rates[band];
    }
    for (int first = 0; first < kBands; ++first) {
      double hits = 0;
      double ticks = 0;
      double best = 0;
      for (int last = first; last < kBands; ++last) {
        ticks += (1 - hits) * stay[last];
        hits += (1 - hits) * chance[last];
        best = std::max(best, hits / ticks);
      }
      worth_[first][index] = best * (page.kind == PageClass::kClean ? 1 : kDirtyWeight);
    }
  }
}

}  // namespace alphafs
