name: lmmse
boost_db: 0.0  # a pilot's energy over the mean codeword energy
symbols: [2, 11]  # on a TDL, the OFDM symbols of a slot that carry pilots
every: null  # on a TDL, the subcarriers from pilot to pilot; by default J in the uplink and 1 in the downlink
