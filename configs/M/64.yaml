# @package _global_
M: 64
