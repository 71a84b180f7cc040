#pragma once

#include <pilotloop/linalg/matrix.h>

#include <cstdint>

namespace pilotloop {

/// Stands for a sequence of operations, so that a result need not be worked out twice.
class Fingerprint {
public:
    /// A new one equals no other.
    Fingerprint();

    Fingerprint then(std::uint64_t word) const;
    Fingerprint then(Fingerprint other) const { return then(other.value_); }
    Fingerprint then(In matrix) const;
    bool operator==(Fingerprint other) const { return value_ == other.value_; }

private:
    explicit Fingerprint(std::uint64_t value) : value_(value) {}

    std::uint64_t value_;
};

} // namespace pilotloop
