#include "arrays.h"

#include <pilotloop/link/packet_sender.h>
#include <pilotloop/packet/packet_decoder.h>

namespace pilotloop::bindings {
namespace {

struct PacketWriter {
    Scheme scheme;
    PacketFormat format;
};

/// Each has its number, whether it is a repeat, and its bytes.
SampleArray write_packets(PacketWriter& self,
                          const std::vector<std::tuple<std::int64_t, bool, std::string>>& packets)
{
    std::vector<Sample> symbols;
    without_gil([&] {
        for (const auto& [number, is_repeat, bytes] : packets)
            self.format.encode(self.scheme, {std::uint32_t(number), is_repeat, bytes}, symbols);
    });
    return SampleArray(symbols.size(), symbols.data());
}

/// A PacketSender codes its own segments. This is for those who measure or test the code alone.
struct SegmentWriter {
    Scheme scheme;
    Index symbols;
    SegmentCode code{0};

    std::size_t capacity() const { return SegmentCode::capacity(scheme, symbols); }
};

SampleArray write_segment(SegmentWriter& self, std::string records)
{
    if (records.size() > self.capacity())
        throw py::value_error("the records do not fit");
    records.resize(self.capacity());
    SampleArray symbols(self.symbols);
    self.code.encode(self.scheme, records, self.symbols, symbols.mutable_data());
    return symbols;
}

using BlockShape = std::tuple<Index, Index, std::int64_t>; // symbols, streams and missed frames
using ShapedStart = std::tuple<Index, int, std::int64_t, Array, BlockShape>;

py::tuple decode_packets(PacketDecoder& self, const SampleArray& symbols,
                         const std::vector<ShapedStart>& blocks)
{
    constexpr Index most_symbols = 1 << 24;
    const Sample* const first = symbols.data();
    const Index count = symbols.size();
    std::vector<BlockStart> starts;
    for (const auto& [position, epoch, block, gains, shape] : blocks) {
        const auto [size, streams, missed] = shape;
        if (position < (starts.empty() ? 0 : starts.back().position) || position > count)
            throw py::value_error("the blocks' positions must be in order, and among the symbols");
        if (gains.size() == 0)
            throw py::value_error("a block must have a gain");
        if (std::min({block, size, streams - 1, missed}) < 0 || size > most_symbols || streams > 8)
            throw py::value_error("a block's number or shape is impossible");
        starts.push_back(
            {{epoch, block, flattened(gains), size, streams, std::min(missed, most_symbols)},
             position});
    }
    const Decoded decoded = without_gil([&] { return self.read(first, count, starts); });
    py::list packets, replies;
    for (const std::string& packet : decoded.packets)
        packets.append(py::bytes(packet));
    for (const auto& [epoch, block, acknowledgement] : decoded.replies)
        replies.append(py::make_tuple(epoch, block, py::bytes(acknowledgement)));
    return py::make_tuple(packets, replies);
}

void bind_sender(py::module_& module)
{
    using Counts = PacketSender::Counts;
    py::class_<Counts>(module, "PacketCounts")
        .def_readonly("packets", &Counts::packets)
        .def_readonly("delivered", &Counts::delivered)
        .def_readonly("lost", &Counts::lost)
        .def_readonly("queued", &Counts::queued)
        .def_readonly("dropped", &Counts::dropped)
        .def_readonly("segments", &Counts::segments)
        .def_readonly("failed_segments", &Counts::failed_segments)
        .def_readonly("schemes", &Counts::schemes)
        .def_readonly("latencies", &Counts::latencies);
    py::class_<PacketSender, DataSource, std::shared_ptr<PacketSender>>(module, "PacketSender")
        .def(py::init([](Index user, Index data_symbols, Index streams, Index queue_bytes,
                         Index queue_blocks) {
            return std::make_shared<PacketSender>(
                PacketSender::Settings{user, data_symbols, streams, queue_bytes, queue_blocks});
        }))
        .def("fix", &PacketSender::fix)
        .def("offer", &PacketSender::offer)
        .def("append", &PacketSender::append)
        .def("wanted_bytes", &PacketSender::wanted_bytes)
        .def("pop",
             [](PacketSender& self) -> py::object {
                 const auto packet = self.pop();
                 return packet ? py::bytes(*packet) : py::object(py::none());
             })
        .def("pass_time", &PacketSender::pass_time)
        .def("counts", &PacketSender::counts)
        .def("acknowledge", [](PacketSender& self, Index block, std::string_view bytes) {
            self.acknowledge(block, Acknowledgement::read(bytes));
        });
}

} // namespace

void bind_packets(py::module_& module)
{
    bind_sender(module);
    py::class_<PacketWriter>(module, "PacketWriter")
        .def(py::init([](unsigned modulation, unsigned code_rate) {
            if (!Scheme{modulation, code_rate}.is_valid())
                throw py::value_error("the scheme is unknown");
            return PacketWriter{{modulation, code_rate}, {}};
        }))
        .def("length",
             [](const PacketWriter& self, std::uint16_t bytes) {
                 return PacketFormat::overhead_symbols +
                        PacketHeader{PacketFormat::version, bytes, self.scheme}.body_symbols();
             })
        .def_property_readonly("needed_snr",
                               [](const PacketWriter& self) {
                                   constexpr Index usual_bits = 12000;
                                   return std::pow(10.0,
                                                   needed_snr_db(self.scheme, usual_bits) / 10);
                               })
        .def("write", &write_packets);

    py::class_<SegmentWriter>(module, "SegmentWriter")
        .def(py::init([](unsigned modulation, unsigned code_rate, std::uint16_t symbols) {
            if (!Scheme{modulation, code_rate}.is_valid() || symbols < SegmentCode::least_symbols)
                throw py::value_error("the scheme is unknown, or the segment too short");
            return SegmentWriter{{modulation, code_rate}, symbols};
        }))
        .def_property_readonly("capacity", &SegmentWriter::capacity)
        .def("write", &write_segment);

    py::class_<PacketDecoder>(module, "PacketDecoder")
        .def(py::init([](Index data_symbols, Index user) {
                 if (data_symbols < 1)
                     throw py::value_error("a frame must have data");
                 return PacketDecoder(data_symbols, user);
             }),
             py::arg(), py::arg("user") = 0)
        .def("read", &decode_packets)
        .def("restart", &PacketDecoder::restart)
        .def_property_readonly("damaged", &PacketDecoder::damaged)
        .def_property_readonly("lost", &PacketDecoder::lost);
}

} // namespace pilotloop::bindings
