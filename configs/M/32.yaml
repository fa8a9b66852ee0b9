# @package _global_
M: 32
