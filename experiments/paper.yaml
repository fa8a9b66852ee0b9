# What `scma reproduce` runs, and every number that Li et al. (arXiv 2010.03329) claim.
# Eb/N0 grids are [start, step] in dB; a curve goes on until its BER is below `floor`.
format_version: 1

labels:
  pi: Proposed
  huawei: Huawei
  star_qam: Star-QAM
  star_qam_pam: Star-QAM (on a line)
  gam: GAM
  chen: Chen
  xiao: Xiao
  deka: Deka
  ga: GA
  med: Ours, for MED
  ber: Ours, for AWGN
  dual: Ours, for both
  rayleigh: Ours, for Rayleigh
  med_equal: Ours, for MED, equal power
  ber_equal: Ours, for AWGN, equal power
  huang: Huang
  luo: Luo
  ssd_p1: SSD PCB1
  gam_uplink: GAM, uplink
  pi_half: Proposed, half its imbalance
  pi_equal: Proposed, equal power
  huawei_half: Huawei, half the imbalance
  huawei_imbalanced: Huawei, the imbalance
  coded_awgn: Ours, coded AWGN
  coded_uplink: Ours, coded uplink
  coded_uplink_3pass: Ours, coded uplink, 3 passes
  orthogonal: Orthogonal 8-QAM

table:
  system: 4x6_m4
  rows:
    star_qam: {imbalanced: false, med: 0.90, mpd: 0.72}
    xiao: {imbalanced: false, med: 0.82, mpd: 0.82}
    ga: {imbalanced: false, med: 1.01, mpd: 0.54}
    chen: {imbalanced: false, med: 1.07, mpd: 0.78}
    deka: {imbalanced: false, med: 0.94, mpd: 0.48}
    pi: {imbalanced: true, med: 1.14, mpd: 0.55}
  energies: [2.59, 1.30, 2.11]

ga:
  systems:
    4x6_m4: {graph: 4x6, size: 4, kappa: 0.54, med: 1.14, printed: true}
    5x10_m4: {graph: 5x10, size: 4, kappa: 0.50, med: 0.71, printed: true}
    4x6_m16: {graph: 4x6, size: 16, kappa: 0.05, med: 0.28, printed: false}

# A gain of `positive` is a claim in words: the proposed codebook is better, by no stated amount.
ber_4x6_m4:
  figure: 3
  system: 4x6_m4
  ours: [ber, dual, rayleigh]
  channels:
    awgn:
      grid: [0, 2]
      floor: 1.0e-5
      target: 1.0e-4
      gains: {deka: positive, chen: 0.5, ga: 0.5, star_qam: 0.8, xiao: 1.5}
    rayleigh:
      grid: [0, 4]
      floor: 2.0e-5
      target: 1.0e-4
      gains: {deka: positive, chen: positive, ga: positive, star_qam: positive, xiao: positive}

ber_5x10_m4:
  figure: 4
  system: 5x10_m4
  ours: [med, ber]
  channels:
    awgn:
      grid: [2, 2]
      floor: 5.0e-5
      target: 1.0e-4
      gains: {gam: 1.9, star_qam: 3.0, huawei: 4.5}
    rayleigh:
      grid: [4, 4]
      floor: 2.0e-4
      target: 1.0e-3
      gains: {star_qam: 0.8, huawei: 2.6}

ber_4x6_m16:
  figure: 5
  system: 4x6_m16
  ours: [med]
  also: [star_qam_pam]
  note: >-
    The paper prints no M=16 codebook. "Proposed" is the best that we found in its family at its κ.
    Two Star-QAM codebooks of this size are in circulation; both are drawn.
  channels:
    awgn:
      grid: [6, 2]
      floor: 5.0e-4
      target: 1.0e-3
      gains: {huawei: 1.3, gam: 1.5, star_qam: 1.6}
    rayleigh:
      grid: [6, 4]
      floor: 2.0e-3
      target: 1.0e-2
      gains: {huawei: 1.5, gam: 1.8, star_qam: 1.9}

users:
  system: 4x6_m4
  target: 1.0e-5
  floor: 1.0e-6
  grids: {awgn: [6, 1], rayleigh: [18, 2]}
  gaps:
    - {codebook: ga, channel: awgn, better: [2], gap: 0.8}
    - {codebook: pi, channel: awgn, better: [1, 2, 5, 6], gap: 0.9}
    - {codebook: pi, channel: rayleigh, better: [1, 2, 5, 6], gap: positive}

imbalance:
  system: 4x6_m4
  grid: [4, 1]
  floor: 1.0e-5
  target: 1.0e-4
  pairs: {med: med_equal, ber: ber_equal}

# Beyond the paper, which has no code.
coded:
  system: 4x6_m4
  code: {k: 256, n: 512, iterations: 20, schedule: flooding}
  target: 0.01
  links:  # channel, passes, and the first Eb/N0
    - [awgn, 1, 2.5]
    - [awgn, 3, 1.5]
    - [rayleigh, 1, 5.5]
    - [rayleigh, 3, 4.0]
    - [rayleigh_uplink, 1, 5.0]
    - [rayleigh_uplink, 3, 3.5]
  published: [pi, huawei, chen, huang, ssd_p1, gam_uplink]
  rescaled:  # a codebook, and the share in dB of the paper's imbalance that its users are given
    pi_half: [pi, 0.5]
    pi_equal: [pi, 0]
    huawei_half: [huawei, 0.5]
    huawei_imbalanced: [huawei, 1]
  ours: [coded_awgn, coded_uplink, coded_uplink_3pass]
  further: [star_qam, gam, xiao, deka, ga, luo]  # published too; only where the preset has coded_further
  baseline: orthogonal  # likewise
  pairs: {pi: pi_equal, huawei_imbalanced: huawei}
  half_pairs: {pi_half: pi_equal, huawei_half: huawei}
  drawn: [pi, pi_equal, chen, ssd_p1, gam_uplink, coded_awgn, coded_uplink, coded_uplink_3pass, orthogonal]
