# @package _global_
M: 8
