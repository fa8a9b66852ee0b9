name: maxlog
