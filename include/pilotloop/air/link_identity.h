#pragma once

#include <pilotloop/air/header.h>

#include <algorithm>

namespace pilotloop {

/// What marks a link's frames as its own, whatever the waveform.
class LinkIdentity {
public:
    static constexpr int version = 2; ///< of the headers that are sent

    /// `words` hold the link's id and the settings that both ends must share. Headers carry them in
    /// turn, so that a receiver with others can name the difference.
    /// Frames of version 1, which recordings hold, are taken with any of `version_1_keys`.
    LinkIdentity(std::vector<std::uint16_t> words, std::vector<std::uint16_t> version_1_keys)
        : words_(std::move(words)), version_1_keys_(std::move(version_1_keys)),
          key_(crc_of_words(words_))
    {
    }

    std::size_t word_count() const { return words_.size(); }
    std::uint16_t key() const { return key_; }

    /// For a frame with `count` data symbols, where `room` would fit.
    Header header(std::uint8_t epoch, std::uint16_t block, Index count, Index room) const
    {
        if (0 < count && count < room)
            return {version, epoch, block, key_, Fill::counted, static_cast<std::uint16_t>(count)};
        return {version, epoch, block, key_, count ? Fill::full : Fill::idle, word_of(block)};
    }

    /// A grant of 0 serves nobody. It is added to the link's word, so the headers of a steady grant
    /// differ from block to block just as idle ones do.
    Header grant_header(std::uint8_t epoch, std::uint16_t block, std::uint16_t grant) const
    {
        return {version, epoch, block, key_, Fill::granted, std::uint16_t(word_of(block) ^ grant)};
    }
    std::uint16_t grant_in(const Header& header) const
    {
        return header.word ^ word_of(header.block);
    }

    /// For one user with one stream.
    bool owns(const Header& header) const
    {
        if (header.version == 1)
            return std::count(version_1_keys_.begin(), version_1_keys_.end(), header.key) > 0;
        return header.key == key_ &&
               (header.fill == Fill::counted || header.word == word_of(header.block));
    }

private:
    std::uint16_t word_of(std::uint16_t block) const { return words_[block % words_.size()]; }

    std::vector<std::uint16_t> words_, version_1_keys_;
    std::uint16_t key_;
};

} // namespace pilotloop
