. ../../common/path.sh
