# @package _global_
M: 16
